"""All setpoints of a poll, and the heartbeat that vouches for them."""

from collections.abc import Mapping

from edge.config import Config
from edge.config.points import HEARTBEAT, Point
from edge.fieldbus import codec
from edge.fieldbus.device_client import DeviceClient
from edge.fieldbus.errors import BusError, Refused
from edge.fieldbus.pumps import pumps_of
from edge.fieldbus.setpoint import SetpointWriter

_LAST_BEAT = 32767  # fits a PLC's signed INT


class FeedWriter:
    def __init__(self, config: Config, points: dict[str, Point], clients: dict[str, DeviceClient]) -> None:
        self.setpoints = [SetpointWriter(config, pump, points, clients) for pump in pumps_of(config)]
        self._turns = list(self.setpoints)  # in the order of the next write
        self._heartbeat, self._clients = points.get(HEARTBEAT), clients
        self._beat = 0
        self._beat_fault: str | None = None

    @property
    def doubt(self) -> str | None:
        """Why the feed must not be taken over."""
        return _joined([each.guard.doubt for each in self.setpoints])

    @property
    def write_fault(self) -> str | None:
        return self._by_stream([each.write_fault for each in self.setpoints]) or self._beat_fault

    @property
    def readback_fault(self) -> str | None:
        """A write that fails is the cause of any mismatch, and one alarm says enough."""
        return None if self.write_fault else self._by_stream([each.mismatch for each in self.setpoints])

    def write(self, setpoint_per_d: float, streams_per_d: Mapping[str, float]) -> None:
        """Each setpoint is tried whatever becomes of the others, since it may be a cut.

        The heartbeat goes out only if all of them did.
        """
        self._beat, self._beat_fault = self._beat % _LAST_BEAT + 1, None
        failed_before = [each for each in self._turns if each.write_fault]
        silent: dict[DeviceClient, SetpointWriter] = {}

        def worth_trying(each: SetpointWriter) -> bool:
            """A dead device costs a time-out for each of its streams once, and then one in a poll."""
            if each.client in silent and each in failed_before:
                each.fail(silent[each.client].write_fault)
            return each.ready

        def note_silence(each: SetpointWriter) -> None:
            if each.client and each.client.fault and each.write_fault:
                silent.setdefault(each.client, each)

        for each in self._turns:
            each.begin(streams_per_d.get(each.pump.stream) if each.pump.stream else setpoint_per_d)
        for each in self._turns:
            if worth_trying(each):
                each.examine()
                note_silence(each)
        if self.doubt:
            for each in self._turns:
                each.hold_back()
            return
        beat = codec.pack(self._heartbeat, self._beat) if self._heartbeat else b""
        went: list[bool] = []
        for each in self._turns:
            # One request may carry the last setpoint and the heartbeat.
            along = each is self._turns[-1] and all(went) and each.can_carry(self._heartbeat)
            went.append(worth_trying(each) and each.send(beat if along else b""))
            note_silence(each)
        if all(went) and not along:
            self._send_beat(beat)
        # Some devices meet a wrong address with silence, so such a stream waits for the others next time.
        self._turns.sort(key=lambda each: each in silent.values())

    def rest(self) -> None:
        """A poll has gone by without a write, so the PLC is in charge and old faults are void."""
        self._beat_fault = None
        for each in self.setpoints:
            each.rest()

    def look(self, skip: list[DeviceClient]) -> None:
        """Once a poll. A device that falls silent meanwhile is not asked again."""
        skip = list(skip)
        for each in self.setpoints:
            skip += each.look(skip)

    def _send_beat(self, beat: bytes) -> None:
        if self._heartbeat:
            client = self._clients[str(self._heartbeat.device)]
            try:
                client.write(self._heartbeat.address, beat)
            except (BusError, Refused) as error:
                self._beat_fault = f"{client}: {error}"

    def _by_stream(self, faults: list[str | None]) -> str | None:
        """Streams with the same fault are named together."""
        streams: dict[str, list[str]] = {}
        for each, fault in zip(self.setpoints, faults, strict=True):
            if fault:
                streams.setdefault(fault, []).extend(filter(None, [each.pump.stream]))
        return _joined([f"for {', '.join(names)}, " * bool(names) + text for text, names in streams.items()])


def _joined(texts: list[str | None]) -> str | None:
    return "; and ".join(filter(None, texts)) or None
