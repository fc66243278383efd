"""A recording from MNE's Raw, keeping to what its user has marked as bad."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from restwave_shared.errors import RestwaveError
from restwave_shared.files import limits
from restwave_shared.files.assembly import assemble
from restwave_shared.files.blocks import spans
from restwave_shared.files.channels import Channel, Opened, Pick, listed
from restwave_shared.files.options import ReadOptions
from restwave_shared.recording import Chunk, Recording

_SEAMS = ("edge", "boundary", "new segment")


def from_mne(raw: Any, options: ReadOptions) -> Recording:
    import mne

    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"Expected a path or an mne.io.Raw, not {type(raw).__name__}.")
    return open_raw(raw, raw.n_times, options).recording(options)


@contextmanager
def through_mne() -> Iterator[None]:
    """MNE's warnings and errors can quote a file's person fields, so none of their text gets out."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except RestwaveError:
        raise
    except Exception as error:  # MNE raises whatever a damaged file happens to cause.
        raise RestwaveError(
            f"MNE cannot read the recording ({type(error).__name__}): it is damaged, or no longer there."
        ) from error


def open_raw(raw: Any, sample_count: int, options: ReadOptions, notes: Sequence[str] = ()) -> Opened:
    limits.check_channel_count(len(raw.ch_names))
    with through_mne():
        kinds = raw.get_channel_types()
    channels = [Channel(name, "V", kind == "eeg") for name, kind in zip(raw.ch_names, kinds, strict=True)]
    hint = "" if "eeg" in kinds else "No channel has the type eeg, and only those are looked at."
    return Opened(channels, lambda picks: _read(raw, sample_count, picks, options, list(notes)), hint)


def _read(
    raw: Any, sample_count: int, picks: Sequence[Pick], options: ReadOptions, notes: list[str]
) -> Recording:
    rate_hz = round(float(raw.info["sfreq"]), 3)
    limits.check_rate(rate_hz)
    bad = [pick for pick in picks if raw.ch_names[pick.row] in raw.info["bads"]]
    if len(bad) == len(picks):
        raise RestwaveError("Every EEG channel is marked bad.")
    if len(bad) == 1:  # Scoring can rebuild one site from its neighbours, and no more.
        notes.append(f"{bad[0].site} is marked bad, so its samples count as missing.")
    elif bad:
        notes.append(f"Left out, as marked bad: {listed([pick.site for pick in bad])}.")
        picks = [pick for pick in picks if pick not in bad]
    stretches = _unmarked(raw, sample_count)
    limits.check_gap_count(len(stretches) - 1)
    kept = sum(end - start for start, end in stretches)
    if not kept:
        raise RestwaveError("The whole recording is annotated as bad.")
    if kept < sample_count:
        notes.append(f"Left out, as annotated bad: {(sample_count - kept) / rate_hz:.1f} s.")

    def chunks() -> Iterator[Chunk]:
        reached = stretches[0][0]
        for first, last in stretches:
            for start, end in spans(first, last, len(raw.ch_names)):
                with through_mne():
                    samples = raw.get_data([pick.row for pick in picks], start, end, verbose="critical")
                    samples = np.real(samples).astype(np.float64)
                samples[[pick in bad for pick in picks]] = np.nan
                resumes = start == first != stretches[0][0]
                yield Chunk(samples, (start - reached) / rate_hz if resumes else None)
                reached = end

    line_hz = raw.info["line_freq"]
    return assemble(
        picks, rate_hz, kept, chunks, options, notes, mains_hz=line_hz if line_hz in (50, 60) else None
    )


def _unmarked(raw: Any, sample_count: int) -> list[tuple[int, int]]:
    """The stretches between annotations that start with BAD, and between the seams of joined recordings."""
    marks, rate_hz = raw.annotations, raw.info["sfreq"]
    cuts = [(sample_count, sample_count)]
    for onset_s, duration_s, text in zip(marks.onset, marks.duration, marks.description, strict=True):
        bad = text.lower().startswith("bad")
        if bad or text.lower().startswith(_SEAMS):
            edges = (float(onset_s) - raw.first_time + s for s in (0.0, float(duration_s) if bad else 0.0))
            start, end = (round(min(max(0, edge_s * rate_hz), sample_count)) for edge_s in edges)
            cuts.append((start, end))
    stretches, reached = [], 0
    for start, end in sorted(cuts):
        if start > reached:
            stretches.append((reached, start))
        reached = max(reached, start, end)
    return stretches
