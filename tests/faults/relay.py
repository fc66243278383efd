"""A TLS relay between one device and its broker, which reads MQTT 3.1.1 and can hold, repeat or drop.

It poses as each end to the other, with the keys that the run itself made. It gives both ends their PUBACK at
once, as a broker would, so that only a receipt can tell the device whether a message was stored.
"""

import asyncio
import contextlib
import itertools
import json
import ssl
import threading
from collections import Counter, defaultdict
from dataclasses import dataclass

_PUBLISH, _PUBACK = 3, 4
_SESSION_MESSAGES = ("session_started", "window", "session_ended")


@dataclass(frozen=True)
class Publish:
    topic: bytes
    payload: bytes
    qos: int = 0

    @property
    def fields(self):
        return json.loads(self.payload)

    @property
    def id(self):
        return self.fields["id"]

    def packet(self, packet_id):
        number = packet_id.to_bytes(2) if self.qos else b""
        body = len(self.topic).to_bytes(2) + self.topic + number + self.payload
        return _packet(_PUBLISH << 4 | self.qos << 1, body)


def _packet(first, body):
    header, left = [first], len(body)
    while left > 127:
        header.append(left & 127 | 128)
        left >>= 7
    return bytes([*header, left]) + body


async def _read_packet(reader):
    (first,), length = await reader.readexactly(1), 0
    for shift in range(0, 28, 7):
        (byte,) = await reader.readexactly(1)
        length |= (byte & 127) << shift
        if byte < 128:
            break
    return first, await reader.readexactly(length)


class _Direction:
    """While `holding`, what comes is kept in `held`, and goes on only if it is sent."""

    def __init__(self):
        self.writer, self.holding, self.held = None, False, []
        self._packet_ids = itertools.cycle(range(1000, 60000))

    def write(self, publish, share=1.0):
        if self.writer is None or self.writer.is_closing():
            return False
        packet = publish.packet(next(self._packet_ids))
        self.writer.write(packet[: round(share * len(packet))])
        return True


class Relay:
    """Its own thread changes the records below; other threads only read them."""

    def __init__(self, port, broker_port, authority, device_key):
        self._port, self._broker_port = port, broker_port
        self._as_broker = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._as_broker.load_cert_chain(authority / "broker.crt", authority / "broker.key")
        self._as_device = ssl.create_default_context(cafile=authority / "ca.crt")
        self._as_device.load_cert_chain(device_key)
        self.up, self.down = _Direction(), _Direction()
        self.connections = 0
        self.messages = {}
        """By id, in the order in which the device first sent them."""
        self.sent = Counter()
        """How often the device sent each."""
        self.versions = defaultdict(set)
        """The different payloads that it sent for each session, type and window index."""
        self.receipted = []
        """The ids in the cloud's receipts, in order and with repeats."""
        self.delivered = set()
        """Those whose receipt was passed to the device."""
        self.message_came, self.receipt_came = threading.Event(), threading.Event()
        self._links = set()

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        listening = asyncio.start_server(self._serve, "127.0.0.1", self._port, ssl=self._as_broker)
        self._server = self._loop.run_until_complete(listening)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        async def close():
            self._server.close()
            self._abort()
            await asyncio.gather(*self._links)

        asyncio.run_coroutine_threadsafe(close(), self._loop).result(60)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def take(self, direction):
        """Stop holding, and return what was held, each message once."""

        def take():
            held, direction.held, direction.holding = direction.held, [], False
            return list({publish.id: publish for publish in held}.values())

        return self._call(take)

    def send_up(self, publishes, share=1.0):
        """A `share` below 1 breaks each packet off."""
        self._call(lambda: [self.up.write(publish, share) for publish in publishes])

    def send_down(self, publishes):
        self._call(lambda: [self._deliver(publish) for publish in publishes])

    def cut(self):
        self._call(self._abort)

    def _call(self, function):
        async def call():
            return function()

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result(60)

    def _abort(self):
        for direction in (self.up, self.down):
            if direction.writer:
                direction.writer.transport.abort()

    async def _serve(self, from_device, to_device):
        self._links.add(asyncio.current_task())
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            stack.callback(to_device.transport.abort)
            from_broker, to_broker = await asyncio.open_connection(
                "127.0.0.1", self._broker_port, ssl=self._as_device
            )
            stack.callback(to_broker.transport.abort)
            self._abort()
            self.up.writer, self.down.writer = to_broker, to_device
            self.connections += 1
            await asyncio.gather(
                self._pump(from_device, to_device, to_broker, self._from_device),
                self._pump(from_broker, to_broker, to_device, self._from_cloud),
            )

    async def _pump(self, reader, back, onward, handle):
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            while True:
                first, body = await _read_packet(reader)
                if back.is_closing() or onward.is_closing():
                    break
                if first >> 4 == _PUBLISH:
                    qos, topic_end = first >> 1 & 3, 2 + int.from_bytes(body[:2])
                    if qos:
                        back.write(_packet(_PUBACK << 4, body[topic_end : topic_end + 2]))
                    handle(Publish(body[2:topic_end], body[topic_end + 2 * bool(qos) :], qos))
                elif first >> 4 != _PUBACK:
                    onward.write(_packet(first, body))
        onward.transport.abort()

    def _from_device(self, publish):
        fields = publish.fields
        if fields["type"] in _SESSION_MESSAGES:
            self.messages.setdefault(fields["id"], publish)
            self.sent[fields["id"]] += 1
            key = (fields["session"]["id"], fields["type"], fields.get("window", {}).get("index"))
            self.versions[key].add(publish.payload)
            self.message_came.set()
            if self.up.holding:
                self.up.held.append(publish)
                return
        self.up.write(publish)

    def _from_cloud(self, publish):
        if stored := publish.fields.get("stored"):
            self.receipted += stored
            self.receipt_came.set()
            if self.down.holding:
                self.down.held.append(publish)
                return
        self._deliver(publish)

    def _deliver(self, publish):
        if self.down.write(publish):
            self.delivered.update(publish.fields.get("stored", ()))
