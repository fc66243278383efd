"""A few simulated people, of whom the patients have a rhythm that any working method can find."""

from dataclasses import replace
from functools import cache

import numpy as np
from typer.testing import CliRunner

from restwave._cli import app
from restwave_edge.simulator import simulate
from restwave_models.method import LabelledWindows
from restwave_shared.manifest import Manifest
from restwave_shared.recording import Recording
from restwave_shared.signal.pipeline import windows_of
from restwave_shared.sites import SITES_10_20
from tests.support.signals import CARD, samples_of


@cache
def recording_of_person(person, duration_s=40, sites=SITES_10_20):
    """Odd numbers are patients."""
    recording = simulate(duration_s, seed=person, sites=sites)
    samples_uv = samples_of(recording)
    if person % 2:
        times_s = np.arange(samples_uv.shape[1]) / recording.source.rate_hz
        phases = np.linspace(0, 2 * np.pi, len(sites), endpoint=False)[:, None]
        samples_uv = samples_uv + 12 * np.sin(2 * np.pi * 19 * times_s + phases)
    return Recording.from_samples(samples_uv, recording.source, simulated=True)


@cache
def _samples(person, sites, preprocessing):
    windows = windows_of(recording_of_person(person), sites, preprocessing)
    return np.array([window.samples for window in windows if window.samples is not None], dtype=np.float32)


def samples_for(method, people, each=4):
    """Up to `each` windows of each person, as samples. Artefact removal is left out: it takes long."""
    preprocessing = method.preprocessing.model_copy(update={"artefacts": None})
    parts = [_samples(person, method.sites, preprocessing)[:each] for person in people]
    owners = np.repeat(people, [len(part) for part in parts])
    return LabelledWindows(np.concatenate(parts), owners, owners, owners % 2)


def windows_for(method, people, each=4):
    samples = samples_for(method, people, each)
    return replace(samples, features=method.features(samples.features).astype(np.float32))


def manifest_for(method):
    return Manifest(
        name="test",
        architecture="test",
        sites=method.sites,
        preprocessing=method.preprocessing,
        bands=method.bands,
        card=CARD,
    )


def models_command(*arguments):
    return CliRunner().invoke(app, ["models", *map(str, arguments)], catch_exceptions=False).stdout
