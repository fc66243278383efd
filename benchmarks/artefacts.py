"""How much artefact ICA and ASR take out, and how much alpha they leave.

    python benchmarks/artefacts.py DATA

DATA holds eegmat/ and formats/openbci_v6.txt. Prints one JSON line per recording set and method.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import signal

from restwave_edge.simulator.blinks import blinks_uv
from restwave_shared.files import ReadOptions, read_recording
from restwave_shared.manifest import Preprocessing
from restwave_shared.recording import Recording
from restwave_shared.signal.asr import Asr
from restwave_shared.signal.cleaning import CALIBRATION_S
from restwave_shared.signal.ica import Ica
from restwave_shared.signal.pipeline import windows_of
from restwave_shared.sites import parse_channels

CYTON = parse_channels("Fp1,Fp2,C3,C4,P7,P8,O1,O2")
PLAIN = Preprocessing(reference="recorded")
RATE_HZ = PLAIN.rate_hz


def filtered(recording):
    return [window.conditioned.filtered_uv for window in windows_of(recording, recording.source.sites, PLAIN)]


def cleaned(method, windows, sites):
    remove = method(np.hstack(windows)[:, : round(CALIBRATION_S * RATE_HZ)], sites, PLAIN)
    return np.hstack([remove(window) for window in windows])


def power_by_second(samples_uv, low_hz, high_hz):
    """Mean over channels."""
    frequencies_hz, density = signal.periodogram(
        samples_uv.reshape(len(samples_uv), -1, RATE_HZ), RATE_HZ, "hann"
    )
    return density[..., (frequencies_hz >= low_hz) & (frequencies_hz < high_hz)].sum(axis=2).mean(axis=0)


def added_blinks(paths, method):
    """Against the truth: clean recordings with simulated blinks on top."""
    removed, alpha = [], []
    for seed, path in enumerate(paths):
        recording = read_recording(path)
        source, samples_uv = recording.source, np.hstack([chunk.samples_uv for chunk in recording.chunks()])
        blinks = blinks_uv(source, samples_uv.shape[1], per_minute=15, random=np.random.default_rng(seed))
        dirty = filtered(Recording.from_samples(samples_uv + blinks, source))
        truth, after = np.hstack(filtered(recording)), cleaned(method, dirty, source.sites)
        removed.append(1 - ((after - truth) ** 2).sum() / ((np.hstack(dirty) - truth) ** 2).sum())
        alpha.append(power_by_second(after, 8, 13).sum() / power_by_second(truth, 8, 13).sum())
    return {
        "recordings": len(paths),
        "blink_energy_removed": np.percentile(removed, [0, 50, 100]).round(2).tolist(),
        "alpha_kept": np.percentile(alpha, [0, 50, 100]).round(2).tolist(),
    }


def real_artefacts(path, method):
    """With no truth to compare with, seconds are sorted by a rule on the uncleaned signal."""
    windows = filtered(read_recording(path, ReadOptions(channels=CYTON)))
    before, after = np.hstack(windows), cleaned(method, windows, CYTON)
    slow, fast, alpha = (
        [power_by_second(samples_uv[rows], *band_hz) for samples_uv in (before, after)]
        for rows, band_hz in ((slice(0, 2), (1, 6)), (slice(None), (20, 40)), (slice(6, 8), (8, 13)))
    )
    jaw = fast[0] > 5 * np.percentile(fast[0], 25)
    blink = (slow[0] > 10 * np.percentile(slow[0], 25)) & ~jaw
    calm = ~jaw & ~blink

    def removed(power, seconds):
        floor = power[0][calm].mean()
        return round(1 - max(power[1][seconds].mean() - floor, 0) / (power[0][seconds].mean() - floor), 2)

    return {
        "seconds": {"blink": int(blink.sum()), "jaw": int(jaw.sum()), "calm": int(calm.sum())},
        "blink_power_removed": removed(slow, blink),
        "jaw_power_removed": removed(fast, jaw),
        "alpha_kept": round(alpha[1][calm].sum() / alpha[0][calm].sum(), 2),
    }


def main(data):
    for name, method in (("ica", Ica), ("asr", Asr)):
        real = real_artefacts(data / "formats" / "openbci_v6.txt", method)
        print(json.dumps({"method": name, "data": "openbci_v6.txt", **real}))
        added = added_blinks(sorted((data / "eegmat").glob("*.edf")), method)
        print(json.dumps({"method": name, "data": "eegmat with simulated blinks", **added}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
