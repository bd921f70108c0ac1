"""Bytes in and out of a socket or a serial port. Each opens on demand, and closes when it breaks."""

import contextlib
import errno
import select
import socket
import termios

import serial

from edge.config.fieldbus import Device
from edge.fieldbus.errors import BusError, Dropped

_CHUNK = 4096
_SERIAL_CURES = {
    errno.ENOENT: "no such port; plug the adapter in, and name it by its path in /dev/serial/by-id/",
    errno.EACCES: "permission denied; the user must be in the port's group, usually dialout",
    errno.EPERM: "not permitted; add a DeviceAllow= line for this kind of port to the unit",
    errno.EAGAIN: "another program holds the port; stop it first (the service, if this is a probe)",
    errno.EBUSY: "another program holds the port; stop it first",
}


class TcpPort:
    byte_s = 0.0

    def __init__(self, device: Device) -> None:
        self._address = (device.host, device.port)
        self._socket: socket.socket | None = None

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    def open(self, timeout_s: float) -> None:
        try:
            self._socket = socket.create_connection(self._address, timeout_s)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, UnicodeError) as error:
            self.close()
            cause = getattr(error, "strerror", None) or error
            raise BusError(
                f"cannot connect ({cause}); check `host`, `port`, the cable, and that Modbus is switched on"
            ) from None

    def send(self, data: bytes) -> None:
        assert self._socket
        try:
            self._socket.sendall(data)
        except OSError:
            raise self._dropped() from None

    def receive(self, wait_s: float) -> bytes:
        """What has come, or else the first bytes to come within `wait_s`."""
        assert self._socket
        try:
            if not select.select([self._socket], [], [], wait_s)[0]:
                return b""
            if data := self._socket.recv(_CHUNK):
                return data
        except OSError:
            pass
        raise self._dropped()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _dropped(self) -> Dropped:
        self.close()
        return Dropped("the device closed the connection; if it takes only one, stop its other master")


class SerialPort:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._line: serial.Serial | None = None
        self.byte_s = 11 / device.baud

    @property
    def is_open(self) -> bool:
        return self._line is not None

    def open(self, timeout_s: float) -> None:
        """By the configured path each time, so that a link in /dev/serial leads to the adapter's new name."""
        device = self._device
        try:
            self._line = serial.Serial(
                str(device.serial),
                device.baud,
                parity=device.parity[0].upper(),
                stopbits=device.stop_bits,
                timeout=0,
                write_timeout=timeout_s,
                exclusive=True,
            )
        except (OSError, ValueError, termios.error) as error:
            other = f"{error}; check that it is a serial port, and takes this baud and parity"
            raise BusError(f"cannot open: {_SERIAL_CURES.get(getattr(error, 'errno', 0), other)}") from None

    def send(self, data: bytes) -> None:
        assert self._line
        try:
            self._line.write(data)
        except OSError:
            raise self._dropped() from None

    def receive(self, wait_s: float) -> bytes:
        assert self._line
        try:
            return bytes(self._line.read(_CHUNK)) if select.select([self._line], [], [], wait_s)[0] else b""
        except OSError:
            raise self._dropped() from None

    def close(self) -> None:
        line, self._line = self._line, None
        if line:
            with contextlib.suppress(OSError):  # the adapter may be gone
                line.close()

    def _dropped(self) -> Dropped:
        self.close()
        return Dropped("the serial port went away; check the adapter and its USB cable")
