"""The connection to the broker, which paho-mqtt keeps up in a thread of its own."""

import json
import socket
import ssl
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from obud.base.errors import ObudError, SettingsError
from obud.base.logs import log
from obud.base.parsers import Endpoint

MAX_UNSENT = 2000
"""Messages that may wait for a slow broker. Routine ones get half, to leave room for the rest."""
KEEPALIVE_S = 10


@dataclass(frozen=True)
class Access:
    """Where a broker is, and how to log in."""

    endpoint: Endpoint
    username: str | None = None
    password: str | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def tls_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.ca_file or self.cert_file):
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise SettingsError(f"cannot use --ca-file {self.ca_file}: {error}") from error
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise SettingsError(
                f"cannot use --cert-file {self.cert_file} with its key, which must be PEM and "
                f"have no passphrase: {error}"
            ) from error
        return context


class Broker:
    """An MQTT client that reconnects, and bounds what waits to be published."""

    def __init__(
        self,
        access: Access,
        topics: list[str],
        on_message: Callable[[str, bytes], None],
        give_up: Callable[[Exception], None],
        instead: list[str] | None = None,
    ) -> None:
        """`give_up` is told of a refusal on the first try, which waiting would not cure.
        If the broker denies `topics`, those `instead` are asked for."""
        self._instead, self._tls = instead, access.tls_context()
        self._endpoint, self._topics = access.endpoint, topics
        self._deliver, self._give_up = on_message, give_up
        self._fault: str | None = None
        self._ever_connected = False
        self._offered = self._written = self._left_out = 0
        client = self._client = mqtt.Client(CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_socket_open = self._on_socket_open
        client.on_subscribe = self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        client.reconnect_delay_set(1, 1)
        if access.username:
            client.username_pw_set(access.username, access.password)
        if self._tls:
            client.tls_set_context(self._tls)

    def start(self) -> None:
        self._client.connect_async(*self._endpoint, KEEPALIVE_S)
        self._client.loop_start()

    def stop(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def _report(self, fault: str, hopeless: bool = False) -> None:
        text = f"no connection to the broker at {self._endpoint}: {fault}"
        if hopeless and not self._ever_connected:
            self._give_up(ObudError(text))
        elif fault != self._fault:
            log.warning(f"{text}; retrying")
        self._fault = fault

    def _on_connect(
        self, _client: object, _data: object, _flags: object, reason: Any, *_: object
    ) -> None:
        if reason.is_failure:
            self._report(
                f"{reason}; check --username and the password", reason != "Server unavailable"
            )
            return
        self._ever_connected, self._fault, self._written = True, None, self._offered
        self._client.subscribe([(topic, 0) for topic in self._topics])

    def _on_socket_open(self, _client: object, _data: object, sock: Any) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_subscribe(
        self, _client: object, _data: object, _id: object, reasons: list[Any], *_: object
    ) -> None:
        """Take the broker's answer to our subscription.

        Only from here on does it pass us messages.
        """
        denied = [
            topic for topic, each in zip(self._topics, reasons, strict=False) if each.is_failure
        ]
        if denied and self._instead:
            self._topics, self._instead = self._instead, None
            self._client.subscribe([(topic, 0) for topic in self._topics])
        elif denied:
            log.error(f"the broker denies us {', '.join(denied)}, so nothing from there is sent")
        else:
            log.info("connected", broker=str(self._endpoint))

    def _on_disconnect(self, *_: object) -> None:
        wish = "a client certificate (--cert-file)" if self._tls else "TLS (--tls or --ca-file)"
        guess = "" if self._ever_connected else f" at once; it may want {wish}"
        self._report(f"the connection was closed{guess}")

    def _on_connect_fail(self, *_: object) -> None:
        error = sys.exception()
        if isinstance(error, ssl.SSLCertVerificationError):
            self._report(f"{error}; check --ca-file", hopeless=True)
        elif self._tls and isinstance(error, ssl.SSLError | ConnectionResetError):
            self._report(f"the TLS handshake failed ({error}); this port may not speak TLS")
        else:
            self._report(str(error))

    def _on_message(self, _client: object, _data: object, message: mqtt.MQTTMessage) -> None:
        if message.retain:  # It is old, and would go on the air again with each reconnection.
            log.warning("a retained message is ignored", topic=message.topic)
            return
        try:
            self._deliver(message.topic, bytes(message.payload))
        except Exception as error:  # It would end paho's thread, and leave us deaf.
            log.error("a message could not be handled", topic=message.topic, exc_info=error)

    def _on_publish(self, *_: object) -> None:
        self._written += 1

    def publish(self, topic: str, message: dict[str, Any], routine: bool = False) -> None:
        if not self._client.is_connected():
            return
        unsent = self._offered - self._written
        if unsent >= (MAX_UNSENT // 2 if routine else MAX_UNSENT):
            if not self._left_out:
                log.warning("the broker is too slow, so messages are left out")
            self._left_out += 1
            return
        if self._left_out and unsent < MAX_UNSENT // 10:
            log.info("the broker has caught up", left_out=self._left_out)
            self._left_out = 0
        self._offered += 1
        self._client.publish(topic, json.dumps(message))
