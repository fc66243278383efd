"""Where an EDF+ file breaks off and resumes, from the time that each record carries."""

import re
from dataclasses import dataclass
from typing import BinaryIO

from restwave_shared.errors import RestwaveError
from restwave_shared.files import limits
from restwave_shared.files.edf_header import GAP_TEXT, PADDING_TEXT, Header

_ONSET = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)\x14\x14")
_GAP, _PADDING = (
    re.compile(rb"\x15(\d{1,12}(?:\.\d*)?)\x14" + text.encode() + rb"\x14")
    for text in (GAP_TEXT, PADDING_TEXT)
)
# The record's time comes first. Other people's annotations, which can name the person, are not looked at.
_READ_BYTES = 256
# Writers round each record's time, some to the hundredth of a second.
_ROUNDING_S = 0.011


@dataclass
class Stretch:
    """Records that follow on from each other."""

    first: int
    end: int
    gap_before_s: float | None = None
    padding_s: float = 0.0
    """How much of the last record is filling."""


def find_stretches(file: BinaryIO, header: Header, record_count: int, *, own: bool) -> list[Stretch]:
    """`own` says that Restwave wrote the file, and so marked padding and the true length of gaps."""
    clock = next((signal for signal in header.signals if signal.is_annotations), None)
    if clock is None and header.discontinuous:
        raise RestwaveError(
            "The file is marked discontinuous (EDF+D), but lacks the annotations that say where its gaps are."
        )
    if clock is None or not (header.discontinuous or own):
        return [Stretch(0, record_count)]
    stretches: list[Stretch] = []
    due_s = 0.0
    for record in range(record_count):
        file.seek(header.size_bytes + record * header.record_bytes + clock.start * header.sample_bytes)
        text = file.read(min(clock.count * header.sample_bytes, _READ_BYTES))
        if not (onset := _ONSET.match(text)):
            raise RestwaveError(f"Record {record + 1} does not say when it starts, as EDF+ requires.")
        late_s = float(onset[1]) - due_s
        if not stretches:
            stretches.append(Stretch(record, record))
        elif own and (gap := _GAP.search(text)):
            stretches.append(Stretch(record, record, float(gap[1])))
        elif abs(late_s) > _ROUNDING_S:
            stretches.append(Stretch(record, record, max(late_s, 0.0)))
        limits.check_gap_count(len(stretches) - 1)
        stretches[-1].end = record + 1
        if own and (padding := _PADDING.search(text)):
            stretches[-1].padding_s = min(float(padding[1]), header.record_s)
        due_s = float(onset[1]) + header.record_s
    return stretches
