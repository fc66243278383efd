"""A bundle as the registry hands it out: signed, and with the answers that it must give on the device."""

import hashlib

import numpy as np
from cryptography.hazmat.primitives.asymmetric import ec

from restwave_shared.bundle import Bundle
from restwave_shared.device_api import sign, signature_holds
from restwave_shared.errors import RestwaveError
from restwave_shared.manifest import Manifest
from restwave_shared.recording import Recording, Source
from restwave_shared.results import Record

# Room for another processor's rounding. It moves an uncalibrated score by 0.003 at most.
LOGIT_TOLERANCE = 0.01
_WINDOWS = 3


class Release(Record):
    manifest: str
    """The file's very text, whose SHA-256 is the bundle's checksum. It holds the model's."""
    logits: tuple[float, ...]
    """What `self_test` gave in the registry."""
    signature: str
    """Of both, by the authority that a device has trusted since it was paired."""

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.manifest.encode()).hexdigest()

    def is_signed_by(self, certificate_pem: str) -> bool:
        return signature_holds(certificate_pem, self._statement(), self.signature)

    def signed(self, key: ec.EllipticCurvePrivateKey) -> "Release":
        return self.model_copy(update={"signature": sign(key, self._statement())})

    def check_answers(self, bundle: Bundle) -> None:
        found = self_test(bundle)
        same = len(found) == len(self.logits) and np.allclose(found, self.logits, 1e-3, LOGIT_TOLERANCE)
        if not same:
            raise RestwaveError("The self-test gave other answers than in the registry.")

    def _statement(self) -> bytes:
        return f"restwave-release-1\n{self.checksum}\n".encode() + np.array(self.logits, "<f8").tobytes()


def self_test(bundle: Bundle) -> tuple[float, ...]:
    """The logits for a fixed signal. It takes the whole signal path, so software that differs there fails."""
    from restwave_shared.signal.pipeline import windows_of

    if bundle.model is None:
        return ()
    manifest = bundle.manifest
    windows = windows_of(_test_signal(manifest), manifest.sites, manifest.preprocessing)
    if not (usable := [window.samples for window in windows if window.samples is not None]):
        raise RestwaveError("The bundle's preprocessing leaves no window of the self-test's signal.")
    logits = bundle.run(np.stack(usable))["logit"]
    if not np.isfinite(logits).all():
        raise RestwaveError("The model does not give a finite `logit` for each window of its self-test.")
    return tuple(logits.reshape(len(usable), -1).mean(axis=1).tolist())


def _test_signal(manifest: Manifest) -> Recording:
    """Pink noise with an alpha peak, from a hash: NumPy does not promise the same random numbers for good.

    Stored releases depend on it, so it must never change.
    """
    rate_hz = max(256, manifest.preprocessing.rate_hz)
    shape = len(manifest.sites), round((_WINDOWS * manifest.preprocessing.window_s + 1) * rate_hz)
    noise = np.frombuffer(hashlib.shake_256(b"restwave-self-test-1").digest(shape[0] * shape[1]), np.uint8)
    hz = np.fft.rfftfreq(shape[1], 1 / rate_hz)
    gain = (hz > 0.5) * (1 / (hz + 2) + 0.3 * np.exp(-((hz - 10) ** 2)))
    samples = np.fft.irfft(np.fft.rfft(noise.reshape(shape).astype(np.float64)) * gain, shape[1])
    return Recording.from_samples(10 * samples / samples.std(), Source(manifest.sites, rate_hz))
