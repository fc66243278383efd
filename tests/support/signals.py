"""Signals and a small bundle whose right answers are known."""

import numpy as np

from restwave_edge.simulator import simulate
from restwave_shared.bundle import save_bundle
from restwave_shared.manifest import Card, Manifest, Preprocessing
from restwave_shared.recording import Recording, Source
from restwave_shared.sites import SITES_10_20

CARD = Card(
    data="None", credit="None", method="By hand", evaluation="None", figures=(), limits=("A test model",)
)


def samples_of(recording):
    return np.hstack([chunk.samples_uv for chunk in recording.chunks()])


def eeg_uv(duration_s, **options):
    return samples_of(simulate(duration_s, **options))


def sine_uv(hz, amplitude_uv, duration_s, rate_hz=256):
    return amplitude_uv * np.sin(2 * np.pi * hz * np.arange(round(duration_s * rate_hz)) / rate_hz)


def recording_of(samples_uv, sites=SITES_10_20, rate_hz=256, **source):
    return Recording.from_samples(samples_uv, Source(tuple(sites), rate_hz, **source))


def power_bundle(folder, sites=SITES_10_20, bias=0.0, **fields):
    """logit = bias + ln(power at the first site) - ln(power at the second); novelty = ln(all power)."""
    from onnx import parser

    manifest = Manifest(
        **{"name": "power", "preprocessing": Preprocessing(), **fields},
        architecture="test",
        sites=tuple(sites),
        bands=("all",),
        card=CARD,
    )
    count = len(sites)
    model = parser.parse_model(f"""
        <ir_version: 8, opset_import: ["" : 17]>
        power (float[N, {count}, {manifest.preprocessing.window_samples}] windows)
            => (float[N] logit, float[N] novelty, float[N, 1, {count}] contributions)
        <float[1, {count}] signs = {{{", ".join(["1", "-1"] + ["0"] * (count - 2))}}},
         float bias = {{{bias}}}, int64[2] inner = {{1, 2}}>
        {{
            squared = Mul(windows, windows)
            power = ReduceMean<axes = [2]>(squared)
            level = Log(power)
            by_band = Transpose<perm = [0, 2, 1]>(level)
            contributions = Mul(by_band, signs)
            total = ReduceSum<keepdims = 0>(contributions, inner)
            logit = Add(total, bias)
            novelty = ReduceMean<axes = [1, 2], keepdims = 0>(level)
        }}""")
    return save_bundle(folder, manifest, None if manifest.withheld else model.SerializeToString())
