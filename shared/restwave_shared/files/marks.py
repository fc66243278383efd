"""Leaving out what a file's annotations call bad, and breaking the recording where they say it was joined."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from restwave_shared.files import limits
from restwave_shared.recording import Chunk

SEAMS = ("edge", "boundary", "new segment")
"""With `bad`, the beginnings by which MNE, EEGLAB and BrainVision's programs know such annotations."""


class Span(NamedTuple):
    """In samples. A seam is a span of none."""

    start: float
    end: float


def marked(text: str, start: float, length: float) -> list[Span]:
    """What an annotation rules out. For most, nothing."""
    if text.lower().startswith("bad"):
        return [Span(start, start + length)]
    return [Span(start, start)] if text.lower().startswith(SEAMS) else []


def unmarked(marks: Iterable[Span], sample_count: int) -> list[tuple[int, int]]:
    """The stretches between the marks."""
    cuts = sorted([round(min(max(0, edge), sample_count)) for edge in mark] for mark in marks)
    stretches, reached = [], 0
    for start, end in [*cuts, [sample_count, sample_count]]:
        if start > reached:
            stretches.append((reached, start))
        reached = max(reached, start, end)
    limits.check_gap_count(len(stretches) - 1)
    return stretches


def within(chunks: Iterable[Chunk], stretches: Sequence[tuple[int, int]], rate_hz: float) -> Iterator[Chunk]:
    """These stretches alone. What lies between them, samples and gaps alike, becomes one gap."""
    ends = [end for _, end in stretches]
    start, reached, gap_s = 0, None, None
    for chunk in chunks:
        end = start + chunk.samples_uv.shape[1]
        if chunk.gap_before_s is not None:
            gap_s = (gap_s or 0.0) + chunk.gap_before_s
        for first, last in stretches[bisect_right(ends, start) : bisect_right(ends, end) + 1]:
            if first < end:
                if first >= start:
                    gap_s = None if reached is None else (gap_s or 0.0) + (first - reached) / rate_hz
                yield Chunk(chunk.samples_uv[:, max(first - start, 0) : last - start], gap_s)
                reached, gap_s = last, None
        start = end
