"""What a device does over HTTPS: pairing, and uploading a recording."""

import base64
import hashlib
from uuid import UUID

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import Field

from restwave_shared.results import Record

PAIRING_PATH = "/api/v1/devices/pair"
MAX_RECORDING_BYTES = 256 * 1024 * 1024


class PairingRequest(Record):
    code: str = Field(max_length=64)
    csr: str = Field(max_length=4096)
    """PEM, for a P-256 key. The cloud takes only the public key from it."""


class PairingResponse(Record):
    device_id: str
    """The certificate's common name, and the MQTT client id."""
    certificate: str
    ca_certificate: str
    broker_host: str
    broker_port: int


def recording_path(session_id: UUID | str) -> str:
    """Where a device PUTs a session's EDF file.

    2xx: stored. 409: the session's messages have not arrived yet, so try again later.
    403: there is no consent, so delete the file. Any other answer: keep it and try again.
    """
    return f"/api/v1/device/sessions/{session_id}/recording"


# A client certificate does not get past a TLS proxy, so a device signs the request with the same key.
# No time is signed: the PUT is idempotent, so a replay changes nothing, and an edge clock can be wrong.


def _statement(path: str, body_sha256: str) -> bytes:
    return f"restwave-upload-1\n{path}\n{body_sha256}".encode()


def authorization(device_id: str, key: ec.EllipticCurvePrivateKey, path: str, body: bytes) -> str:
    """The Authorization header: `Device <id> <SHA-256 of the body> <signature>`."""
    body_sha256 = hashlib.sha256(body).hexdigest()
    signature = key.sign(_statement(path, body_sha256), ec.ECDSA(hashes.SHA256()))
    return f"Device {device_id} {body_sha256} {base64.urlsafe_b64encode(signature).decode()}"


def signature_holds(key: ec.EllipticCurvePublicKey, path: str, body_sha256: str, signature: str) -> bool:
    try:
        key.verify(
            base64.urlsafe_b64decode(signature), _statement(path, body_sha256), ec.ECDSA(hashes.SHA256())
        )
    except (InvalidSignature, ValueError):
        return False
    return True
