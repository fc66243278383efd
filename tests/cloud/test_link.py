"""Ingest's MQTT client. Real brokers are in test_ingest_worker.py; a stand-in does what they rarely do."""

import contextlib
import socket
import ssl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from restwave_cloud.devices.authority import Authority
from restwave_cloud.ingest import link, packets
from restwave_cloud.settings import Settings
from tests.support.environment import eventually

CONNECT = b"\x10\x0e\x00\x04MQTT\x04\x02\x00\x1e\x00\x02me"
SUBSCRIBE = b"\x82\x06\x00\x01\x00\x01t\x00"


@given(
    # A packet's length takes one byte up to 127, two up to 16,383, and then three. The topic takes 3.
    sizes=st.lists(st.sampled_from([0, 1, 124, 125, 16_380, 16_381]), max_size=6),
    cuts=st.lists(st.integers(1, 300) | st.integers(1, 40_000), max_size=8),
)
def test_packets_are_found_however_the_stream_is_cut(sizes, cuts):
    payloads = [b"\xff" * size for size in sizes]
    stream, splitter, found = b"".join(packets.publish("t", one) for one in payloads), packets.Splitter(), []
    for cut in [1, 1, *cuts, len(stream)]:
        found += splitter.feed(stream[:cut])
        stream = stream[cut:]
    assert [packets.read_publish(*packet) for packet in found] == [(b"t", one, b"") for one in payloads]


class Broker:
    def __init__(self, stack, folder):
        self._stack, self.received = stack, []
        self._listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._listener.settimeout(60)
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.load_cert_chain(folder / "broker.crt", folder / "broker.key")
        self.link = link.Link(
            *self._listener.getsockname(), "me", "t", lambda *got: self.received.append(got)
        )
        stack.enter_context(self.link.running(ssl.create_default_context(cafile=folder / "ca.crt")))

    def accept(self):
        plain, _ = self._listener.accept()
        plain.settimeout(60)
        self.socket = self._stack.enter_context(self._tls.wrap_socket(plain, server_side=True))
        self.expect(CONNECT)

    def admit(self):
        self.accept()
        self.socket.sendall(b"\x20\x02\x00\x00")
        self.expect(SUBSCRIBE)
        self.socket.sendall(b"\x90\x03\x00\x01\x00")
        assert self.link.subscribed.wait(60)

    def expect(self, packet):
        while (got := self.socket.recv(len(packet))) == packets.PINGREQ != packet:
            pass
        assert got == packet

    def see_off(self):
        self.expect(packets.DISCONNECT)
        self.socket.close()


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return Authority.open(Settings(data_dir=tmp_path_factory.mktemp("link"))).broker_folder


@pytest.fixture
def broker(certificates, monkeypatch):
    monkeypatch.setattr(link, "RECONNECT_S", 0.01)
    monkeypatch.setattr(link, "_GOODBYE_S", 60)  # So the link does not come back until a test hangs up.
    with contextlib.ExitStack() as stack:
        yield Broker(stack, certificates)


def test_a_message_above_the_subscriptions_qos_is_acknowledged(broker):
    broker.admit()
    broker.socket.sendall(b"\x32\x06\x00\x01t\x00\x07a")
    broker.expect(b"\x40\x02\x00\x07")
    broker.socket.sendall(b"\x34\x06\x00\x01t\x00\x08b")
    broker.expect(b"\x50\x02\x00\x08")
    broker.socket.sendall(b"\x62\x02\x00\x08")
    broker.expect(b"\x70\x02\x00\x08")
    assert broker.received == [(b"t", b"a"), (b"t", b"b")]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"\x20\x02\x00\x05", "it refuses ingest, with return code 5"),
        (b"\x90\x03\x00\x01\x80", "it refuses the subscription to t"),
        (b"\xff" * 5, "what it sends is not MQTT"),
    ],
)
def test_a_refusal_is_logged_with_its_cause_and_tried_again(broker, caplog, answer, cause):
    broker.accept()
    broker.socket.sendall(answer)
    broker.see_off()
    assert not broker.link.subscribed.is_set()
    broker.admit()
    assert cause in caplog.text


def test_a_broker_that_falls_silent_is_pinged_and_then_left(broker, monkeypatch, caplog):
    broker.admit()
    monkeypatch.setattr(link, "PING_EVERY_S", 0.01)
    broker.socket.close()
    eventually(lambda: not broker.link.subscribed.is_set())
    broker.admit()
    broker.expect(packets.PINGREQ)
    monkeypatch.setattr(link, "SILENCE_LIMIT_S", 0.05)
    broker.socket.sendall(b"\xd0\x00")
    eventually(lambda: not broker.link.subscribed.is_set())
    monkeypatch.setattr(link, "SILENCE_LIMIT_S", 60)
    broker.see_off()
    broker.admit()
    assert "it does not answer" in caplog.text
