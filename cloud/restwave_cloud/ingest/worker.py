"""The MQTT client that feeds `store_batch`.

Whatever goes wrong here, no receipt is sent and the device sends again. So the worker needs no durable
MQTT session and no acknowledgements of the broker's, and may drop messages when it is overrun.
"""

import functools
import logging
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from uuid import UUID, uuid4

import paho.mqtt.client as mqtt
import sqlalchemy as sa
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from restwave_cloud.context import Cloud
from restwave_cloud.database import UNAVAILABLE
from restwave_cloud.devices.authority import INGEST_IDENTITY
from restwave_cloud.ingest.batch import Answer, Delivery, set_aside, store_batch
from restwave_cloud.ingest.fairness import FairQueue
from restwave_cloud.jobs import log_failure
from restwave_shared.messages import ALL_UP_TOPICS, Receipt, device_of, down_topic

log = logging.getLogger(__name__)

MAX_BATCH = 2000
# Even the smallest batch costs as much as dozens of messages, so a steady trickle is gathered this long.
BATCH_EVERY_S = 0.05
# Enough to ride out a database's restart without waiting for the devices to send again.
RETRY_DELAYS_S = (0.1, 0.5, 1, 2, 4, 8)
KEEPALIVE_S = 30
# Then the receipts get their turn.
_READS_IN_A_ROW = 200


@dataclass
class Counts:
    """Of messages since the start, but `failures`, which counts attempts at a batch. Each has one writer."""

    received: int = 0
    dropped: int = 0
    stored: int = 0
    rejected: int = 0
    failures: int = 0


class _Client(mqtt.Client):
    """paho waits on its sockets anew for each message, which costs as much as reading the message."""

    counts: Counts

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        for _ in range(_READS_IN_A_ROW):
            before = self.counts.received
            if (outcome := super().loop_read()) or self.counts.received == before:
                break
        return outcome


class Ingest:
    def __init__(self, cloud: Cloud, host: str, port: int, *, shared: bool) -> None:
        self.subscribed = threading.Event()
        self._cloud, self._address = cloud, (host, port)
        self._topic = f"$share/ingest/{ALL_UP_TOPICS}" if shared else ALL_UP_TOPICS
        self._queue, self.counts = FairQueue(), Counts()
        self._stopping = threading.Event()
        self.client_id = f"{INGEST_IDENTITY}-{uuid4().hex}"
        self._client = _Client(CallbackAPIVersion.VERSION2, self.client_id)
        self._client.counts = self.counts

    @property
    def queued(self) -> int:
        return self._queue.count

    @contextmanager
    def running(self) -> Iterator["Ingest"]:
        folder, client = self._cloud.authority.folder, self._client
        tls = ssl.create_default_context(cafile=folder / "ca.crt")
        tls.load_cert_chain(folder / "ingest.crt", folder / "ingest.key")
        client.tls_set_context(tls)
        client.reconnect_delay_set(1, 5)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_lost
        client.on_connect_fail = self._on_lost
        client.connect_async(*self._address, keepalive=KEEPALIVE_S)
        writer = threading.Thread(target=self._write, name="ingest", daemon=True)
        writer.start()
        client.loop_start()
        try:
            yield self
        finally:
            self._stopping.set()
            self._queue.wake()
            writer.join()
            client.disconnect()
            client.loop_stop()
            # paho closes its wake-up sockets when it is freed, which these references would put off.
            client.on_connect = client.on_message = client.on_subscribe = None
            client.on_disconnect = client.on_connect_fail = None

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            log.error("The broker refused ingest: %s", reason)
        else:
            client.subscribe(self._topic, qos=0)

    def _on_subscribe(self, _: mqtt.Client, __: Any, ___: int, reasons: list[Any], ____: Any) -> None:
        if reasons[0].is_failure:
            log.error("The broker refused the subscription to %s", self._topic)
        else:
            log.info("Ingest is listening to the broker at %s:%d", *self._address)
            self.subscribed.set()

    def _on_lost(self, *_: Any) -> None:
        self.subscribed.clear()
        if not self._stopping.is_set():
            log.warning("No connection to the broker at %s:%d; trying again", *self._address)

    def _on_message(self, _: mqtt.Client, __: Any, message: mqtt.MQTTMessage) -> None:
        if device_id := _sender(message.topic):
            fitted = self._queue.put(device_id, bytes(message.payload))
            self.counts.received += 1
            self.counts.dropped += not fitted

    def _write(self) -> None:
        """A batch is whatever arrived since the last one: no delay when idle, large under load."""
        began_s = 0.0
        while not self._stopping.is_set():
            self._queue.wait()
            if self._queue.count < MAX_BATCH:
                self._stopping.wait(began_s + BATCH_EVERY_S - time.monotonic())
            began_s = time.monotonic()
            batch = [Delivery(*item) for item in self._queue.take(MAX_BATCH)]
            for delay_s in RETRY_DELAYS_S if batch else ():
                try:
                    self._store(batch)
                    break
                except Exception as error:  # The worker must outlive any one batch.
                    self.counts.failures += 1
                    log_failure(log, "Storing messages", error)
                    if self._stopping.wait(delay_s):
                        break

    def _store(self, batch: list[Delivery]) -> None:
        """Halve a batch that fails, until the message at fault is alone and holds up no other."""
        try:
            with self._cloud.transaction() as ctx:
                answers = store_batch(ctx, batch)
        except UNAVAILABLE:
            raise
        except Exception as error:
            if len(batch) > 1:
                self._store(batch[: len(batch) // 2])
                self._store(batch[len(batch) // 2 :])
                return
            self.counts.failures += 1
            log_failure(log, f"Storing a message of device {batch[0].device_id}", error)
            if not isinstance(error, sa.exc.DataError):
                return  # The fault may be ours, so the device keeps the message.
            with self._cloud.transaction() as ctx:
                answers = set_aside(ctx, batch[0], "The database cannot hold one of the message's values.")
        self._send(answers)

    def _send(self, answers: list[Answer]) -> None:
        for device_id, answer in answers:
            self._client.publish(down_topic(str(device_id)), answer.encode())
            if isinstance(answer, Receipt):
                self.counts.stored += len(answer.stored)
                self.counts.rejected += len(answer.rejected)


@functools.lru_cache(maxsize=65536)
def _sender(topic: str) -> UUID | None:
    try:
        return UUID(device_of(topic) or "")
    except ValueError:
        return None
