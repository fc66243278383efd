"""The MQTT 3.1.1 packets that ingest needs, as bytes."""

from collections.abc import Iterator

CONNACK, PUBLISH, PUBREL, SUBACK = 2, 3, 6, 9
PINGREQ = b"\xc0\x00"
DISCONNECT = b"\xe0\x00"

_PUBACK, _PUBREC, _PUBCOMP = 0x40, 0x50, 0x70
_CLEAN_SESSION = b"\x02"


def connect(client_id: str, keepalive_s: int) -> bytes:
    return _packet(
        0x10, _text("MQTT") + b"\x04" + _CLEAN_SESSION + keepalive_s.to_bytes(2) + _text(client_id)
    )


def subscribe(topic: str) -> bytes:
    """At QoS 0, as packet 1."""
    return _packet(0x82, b"\x00\x01" + _text(topic) + b"\x00")


def publish(topic: str, payload: bytes) -> bytes:
    """At QoS 0."""
    return _packet(PUBLISH << 4, _text(topic) + payload)


def complete(released: bytes) -> bytes:
    """The answer to a PUBREL with this body."""
    return _packet(_PUBCOMP, released[:2])


def read_publish(first: int, body: bytes) -> tuple[bytes, bytes, bytes]:
    """The topic, the payload, and the acknowledgement that is owed, which at QoS 0 is empty."""
    end = 2 + int.from_bytes(body[:2])
    if qos := first >> 1 & 3:
        return body[2:end], body[end + 2 :], _packet(_PUBACK if qos == 1 else _PUBREC, body[end : end + 2])
    return body[2:end], body[end:], b""


class Splitter:
    """Finds the packets in a stream, however it is cut."""

    def __init__(self) -> None:
        self._unread = b""

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """The first byte and the body of each packet that is now whole."""
        data, start = self._unread + data, 0
        while bounds := _body_at(data, start):
            yield data[start], data[bounds[0] : bounds[1]]
            start = bounds[1]
        self._unread = data[start:]


def _body_at(data: bytes, start: int) -> tuple[int, int] | None:
    length, at = 0, start + 1
    for shift in (0, 7, 14, 21):
        if at >= len(data):
            return None
        byte, at = data[at], at + 1
        length |= (byte & 0x7F) << shift
        if byte < 0x80:
            return (at, at + length) if at + length <= len(data) else None
    raise ConnectionError("what it sends is not MQTT")


def _packet(first: int, body: bytes) -> bytes:
    head, length = [first], len(body)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*head, length]) + body


def _text(text: str) -> bytes:
    encoded = text.encode()
    return len(encoded).to_bytes(2) + encoded
