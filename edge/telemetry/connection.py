"""A paho client from the `mqtt` settings, for the service and the monitor alike."""

import os
import ssl
from pathlib import Path
from typing import NoReturn

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge.config.service import Mqtt
from edge.errors import ConfigError

CREDENTIAL = "credential:"
MAX_PACKET_BYTES = 262144
_CHUNK_BYTES = 65536


class _BoundedClient(Client):
    """Cuts a message short once it is over MAX_PACKET_BYTES.

    MQTT 3.1.1 cannot tell the broker a limit, and paho would hold all of the 256 MB that it allows.
    """

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][MAX_PACKET_BYTES:]
        return super()._sock_recv(min(bufsize, _CHUNK_BYTES))


def make_client(mqtt: Mqtt, client_id: str) -> Client:
    """Not yet connected; MQTT 3.1.1, a clean session, paho's second callback API.

    Raises ConfigError if a password or certificate cannot be read.
    """
    client = _BoundedClient(CallbackAPIVersion.VERSION2, client_id=client_id)
    if mqtt.username:
        client.username_pw_set(mqtt.username, _password(mqtt))
    if mqtt.tls:
        client.tls_set_context(_tls_context(mqtt))
    return client


def explain(error: Exception) -> str:
    """Why a connection failed, and what to check."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        return f"its certificate is not trusted ({cause}); check mqtt.ca_file, mqtt.host and the clock"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check mqtt.tls, mqtt.port and the client certificate"
    return f"{getattr(error, 'strerror', None) or error}; check the network, mqtt.host and mqtt.port"


def _file(mqtt: Mqtt, key: str) -> Path | None:
    path: Path | None = getattr(mqtt, key)
    if path is None:
        return None
    if path.name.startswith(CREDENTIAL):
        name = path.name.removeprefix(CREDENTIAL)
        if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
            raise ConfigError(
                f"mqtt.{key} names the credential {name}, but systemd has passed none. "
                f"Add LoadCredential={name}:PATH to the unit, or give the file's path."
            )
        path = Path(folder, name)
    try:
        path.open("rb").close()
    except OSError as error:
        # Not the path: someone may have typed the password itself there.
        where = "the file" if key == "password_file" else path
        raise ConfigError(
            f"mqtt.{key}: cannot read {where}: {error.strerror}. Check the path and its rights."
        ) from None
    return path


def _password(mqtt: Mqtt) -> str | None:
    if (path := _file(mqtt, "password_file")) is None:
        return None
    with path.open("rb") as file:
        raw = file.read(65536)
    try:
        lines = raw.decode("utf-8-sig").rstrip("\r\n").splitlines()
    except UnicodeDecodeError:
        lines = []
    if len(lines) != 1 or len(raw) > 65535:
        raise ConfigError(f"mqtt.password_file: {path} should hold the password alone, on one line, in UTF-8")
    return lines[0]


def _tls_context(mqtt: Mqtt) -> ssl.SSLContext:
    authority, certificate, key = (_file(mqtt, name) for name in ("ca_file", "cert_file", "key_file"))
    try:
        context = ssl.create_default_context(cafile=authority)
    except ssl.SSLError:
        raise ConfigError(f"mqtt.ca_file: {authority} holds no certificate in PEM form") from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if certificate:
        try:
            context.load_cert_chain(certificate, key, password=_no_passphrase)
        except ssl.SSLError:
            raise ConfigError(
                "mqtt.cert_file and mqtt.key_file should be a certificate and its own key, in PEM form"
            ) from None
    return context


def _no_passphrase() -> NoReturn:
    """Without this, OpenSSL would wait for someone to type it."""
    raise ConfigError("mqtt.key_file has a passphrase; remove it with: openssl pkey -in OLD -out NEW")
