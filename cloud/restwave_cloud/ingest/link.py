"""Ingest's connection to the broker: one subscription, no state, and many messages in each read and write.

paho reads and writes a packet at a time, which takes nearly as long as checking and storing the message.
"""

import asyncio
import contextlib
import logging
import ssl
import threading
from collections.abc import Callable, Iterable, Iterator

from restwave_cloud.ingest import packets
from restwave_cloud.jobs import log_failure

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
PING_EVERY_S = 10.0
# Several pings have then gone unanswered.
SILENCE_LIMIT_S = 45.0
RECONNECT_S = 1.0
_GOODBYE_S = 2.0
_READ_BYTES = 256 * 1024


class Link:
    def __init__(
        self, host: str, port: int, client_id: str, topic: str, receive: Callable[[bytes, bytes], None]
    ) -> None:
        """`receive` is given each message's topic and payload, in the link's thread."""
        self.subscribed = threading.Event()
        self._address, self._client_id, self._topic, self._receive = (host, port), client_id, topic, receive
        self._writer: asyncio.StreamWriter | None = None
        self._problem: str | None = None

    @contextlib.contextmanager
    def running(self, tls: ssl.SSLContext) -> Iterator[None]:
        self._loop = asyncio.new_event_loop()
        with contextlib.closing(self._loop):
            task = self._loop.create_task(self._stay_connected(tls))
            run = self._loop.run_until_complete
            thread = threading.Thread(target=run, args=(asyncio.wait([task]),), name="link", daemon=True)
            thread.start()
            try:
                yield
            finally:
                self._loop.call_soon_threadsafe(task.cancel)
                thread.join()

    def publish(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """From any thread. Without a connection they are dropped."""
        data = b"".join(packets.publish(topic, payload) for topic, payload in messages)
        self._loop.call_soon_threadsafe(self._write, data)

    def _write(self, data: bytes) -> None:
        if data and self._writer and not self._writer.is_closing():
            self._writer.write(data)

    async def _stay_connected(self, tls: ssl.SSLContext) -> None:
        while True:
            try:
                await self._converse(tls)
            except OSError as error:
                if (problem := str(error) or "it does not answer") != self._problem:
                    log.warning(
                        "No connection to the broker at %s:%d (%s); trying again", *self._address, problem
                    )
                self._problem = problem
            except Exception as error:  # Nothing else would bring the connection back.
                log_failure(log, "Reading from the broker", error)
            await asyncio.sleep(RECONNECT_S)

    async def _converse(self, tls: ssl.SSLContext) -> None:
        async with asyncio.timeout(SILENCE_LIMIT_S):
            reader, writer = await asyncio.open_connection(*self._address, ssl=tls, limit=_READ_BYTES)
        self._writer, pinging = writer, asyncio.create_task(self._ping())
        try:
            self._write(packets.connect(self._client_id, KEEPALIVE_S))
            await self._listen(reader)
        finally:
            self.subscribed.clear()
            pinging.cancel()
            self._write(packets.DISCONNECT)
            await _close(writer)

    async def _ping(self) -> None:
        while True:
            await asyncio.sleep(PING_EVERY_S)
            self._write(packets.PINGREQ)

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        splitter = packets.Splitter()
        while True:
            async with asyncio.timeout(SILENCE_LIMIT_S):
                data = await reader.read(_READ_BYTES)
            if not data:
                raise ConnectionError("it has hung up")
            for first, body in splitter.feed(data):
                self._handle(first, body)

    def _handle(self, first: int, body: bytes) -> None:
        match first >> 4:
            case packets.PUBLISH:
                # amqtt passes a last will on at the will's QoS, whatever the subscription's.
                topic, payload, acknowledgement = packets.read_publish(first, body)
                self._receive(topic, payload)
                self._write(acknowledgement)
            case packets.PUBREL:
                self._write(packets.complete(body))
            case packets.CONNACK:
                if code := int.from_bytes(body[1:]):
                    raise ConnectionError(f"it refuses ingest, with return code {code}")
                self._write(packets.subscribe(self._topic))
            case packets.SUBACK:
                if body[2:] != b"\x00":
                    raise ConnectionError(f"it refuses the subscription to {self._topic}")
                log.info("Ingest is listening to the broker at %s:%d", *self._address)
                self._problem = None
                self.subscribed.set()


async def _close(writer: asyncio.StreamWriter) -> None:
    """Give the last receipts time to leave, but do not wait long for a broker that may be gone."""
    transport = writer.transport
    writer.close()
    try:
        with contextlib.suppress(OSError):
            async with asyncio.timeout(_GOODBYE_S):
                await writer.wait_closed()
    finally:
        transport.abort()
        await asyncio.sleep(0)  # The socket is closed in the loop's next turn.
