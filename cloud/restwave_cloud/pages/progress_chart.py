"""The PHQ-9 above the EEG score, on one time axis, with treatment events. Colours are in charts.css."""

import textwrap
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from markupsafe import Markup

from restwave_cloud.pages import wording
from restwave_cloud.patients.timeline import EegPoint, EegSegment, Timeline
from restwave_cloud.phq9.instrument import BAND_STARTS
from restwave_shared.charts import svg
from restwave_shared.charts.svg import Plot

_PHQ9_MAX = 27
# The axis labels lie outside, in the padding of the element around the chart.
_PHQ9 = Plot(top=54, height=176, left_percent=0, right_percent=100)
_EEG = Plot(top=282, height=104, left_percent=0, right_percent=100)
_LEAST_SPAN = timedelta(days=14)
_MAX_LABELLED_TOTALS = 14
_MAX_FULL_SIZE_MARKS = 150
_MAX_TICKS = 9
# On the screens that are wide enough for events to be named in the chart.
_LETTERS_ACROSS = 140
_TICK_STEPS_DAYS = (2, 7, 14, 28, 56, 91, 182, 364, 728)


@dataclass(frozen=True)
class _Axis:
    start: datetime
    end: datetime
    time_zone: str

    def share(self, when: date) -> float:
        return (_instant(when, self.time_zone) - self.start) / (self.end - self.start)


def _instant(when: date, time_zone: str) -> datetime:
    return when if isinstance(when, datetime) else datetime.combine(when, time(), ZoneInfo(time_zone))


def progress_chart(timeline: Timeline) -> Markup | None:
    """None if there is nothing to draw."""
    moments = [response.answered_at for response in timeline.phq9]
    moments += [point.started_at for segment in timeline.eeg for point in segment.points]
    if not moments:
        return None
    moments += [_instant(treatment.day, timeline.time_zone) for treatment in timeline.treatments]
    first = min(*moments, timeline.until - _LEAST_SPAN)
    margin = (timeline.until - first) * 0.025
    axis = _Axis(first - margin, timeline.until + margin, timeline.time_zone)
    lowest = _EEG if timeline.eeg else _PHQ9
    parts = _phq9_frame() + _treatments(timeline, axis, lowest) + _phq9(timeline, axis)
    if timeline.eeg:
        parts += _eeg(timeline.eeg, axis)
    parts += _dates(axis, lowest)
    kind = "progress crowded" if len(moments) > _MAX_FULL_SIZE_MARKS else "progress"
    return svg.chart(kind, _description(timeline), parts, width="100%", height=lowest.bottom + 26)


def _phq9_frame() -> list[Markup]:
    parts = [svg.text("PHQ-9", 0, 14, class_="title phq9")]
    ends = [*list(BAND_STARTS.values())[1:], _PHQ9_MAX]
    for (band, start), end in zip(BAND_STARTS.items(), ends, strict=True):
        low, high = start / _PHQ9_MAX, end / _PHQ9_MAX
        parts.append(_PHQ9.box(0, 1, low, high, class_=f"band {band}"))
        name = wording.words(band).replace("Moderately", "Mod.")
        parts.append(svg.text(name, "100%", _PHQ9.y((low + high) / 2) + 4, dx=8, class_="wide"))
    return parts + [_PHQ9.y_label(str(total), total / _PHQ9_MAX) for total in (0, *ends)]


def _phq9(timeline: Timeline, axis: _Axis) -> list[Markup]:
    if not timeline.phq9:
        return [svg.text("No questionnaire in this period", "50%", _PHQ9.y(0.45), "middle")]
    places = [(axis.share(response.answered_at), response.total / _PHQ9_MAX) for response in timeline.phq9]
    parts = [_PHQ9.path([places], class_="line phq9")]
    if timeline.phq9_baseline is not None:
        parts.insert(0, _PHQ9.rule(timeline.phq9_baseline / _PHQ9_MAX, class_="baseline phq9"))
    for response, (x, y) in zip(timeline.phq9, places, strict=True):
        about = f"{wording.day(response.answered_at, axis.time_zone)}: {response.total}"
        if response.item9:
            about += ", item 9 above 0"
            parts.append(svg.tag("circle", cx=_PHQ9.x(x), cy=_PHQ9.y(y), r=8, class_="item9"))
        parts.append(_dot(_PHQ9, x, y, 4.5, about, "dot phq9"))
        if len(places) <= _MAX_LABELLED_TOTALS:
            parts.append(svg.text(str(response.total), _PHQ9.x(x), _PHQ9.y(y) - 12, "middle", class_="value"))
    return parts


def _eeg(segments: list[EegSegment], axis: _Axis) -> list[Markup]:
    simulated = ", simulated" if any(segment.simulated for segment in segments) else ""
    parts = [svg.text(f"EEG score (experimental{simulated})", 0, _EEG.top - 22, class_="title eeg")]
    parts += _EEG.y_axis((score, f"{score:g}") for score in (0.0, 0.5, 1.0))
    parts.append(svg.text("Like patients", "100%", _EEG.y(1) + 4, dx=8, class_="wide"))
    parts.append(svg.text("Like controls", "100%", _EEG.y(0) + 4, dx=8, class_="wide"))
    # A device's clock can be ahead of ours.
    shares = [[min(axis.share(point.started_at), 1.0) for point in segment.points] for segment in segments]
    breaks = [(before[-1] + after[0]) / 2 for before, after in pairwise(shares)]
    for segment, xs, left, right in zip(segments, shares, [0.0, *breaks], [*breaks, 1.0], strict=True):
        if baseline := segment.baseline:
            parts.append(_EEG.box(left, right, baseline.low, baseline.high, class_="range"))
            y = _EEG.y(baseline.mean)
            parts.append(
                svg.tag("line", x1=_EEG.x(left), x2=_EEG.x(right), y1=y, y2=y, class_="baseline eeg")
            )
        if segment is not segments[0]:
            parts += _break(segment, left, labelled=right == 1.0 or right - left > 0.3)
        placed = list(zip(xs, segment.points, strict=True))
        familiar = [(x, point.score) for x, point in placed if point.cause != "unfamiliar_signal"]
        parts += [_EEG.path([familiar], class_="line eeg")] if familiar else []
        parts += [_eeg_point(x, point, axis.time_zone) for x, point in placed]
    return parts


def _break(segment: EegSegment, at: float, *, labelled: bool) -> list[Markup]:
    label = f"New {' and '.join(wording.CHANGES[change] for change in segment.changed)}"
    x, late = _EEG.x(at), at > 0.6
    line = svg.tag(
        "line", svg.tag("title", label), x1=x, x2=x, y1=_EEG.top - 14, y2=_EEG.bottom, class_="break"
    )
    name = svg.text(label, x, _EEG.top - 5, "end" if late else None, dx=-6 if late else 6)
    return [line, name] if labelled else [line]


def _eeg_point(x: float, point: EegPoint, time_zone: str) -> Markup:
    about = (
        f"{wording.day(point.started_at, time_zone)}: {point.score:.2f}, {point.indication or point.status}"
    )
    dot = _dot(_EEG, x, point.score, 3.5, about.replace("_", " "), f"dot eeg {point.status}")
    if point.interval is None:
        return dot
    low, high = map(_EEG.y, point.interval)
    return svg.tag("line", x1=_EEG.x(x), x2=_EEG.x(x), y1=low, y2=high, class_="interval") + dot


def _dot(plot: Plot, x: float, y: float, radius: float, about: str, style: str) -> Markup:
    return svg.tag("circle", svg.tag("title", about), cx=plot.x(x), cy=plot.y(y), r=radius, class_=style)


def _treatments(timeline: Timeline, axis: _Axis, lowest: Plot) -> list[Markup]:
    """A numbered flag for each day with events. The page lists them by those numbers."""
    by_day: dict[date, list[int]] = {}
    for number, treatment in enumerate(timeline.treatments, 1):
        if axis.share(treatment.day) <= 1:
            by_day.setdefault(treatment.day, []).append(number)
    parts = []
    spans = pairwise([*map(axis.share, by_day), 1.0])
    for numbers, (left, right) in zip(by_day.values(), spans, strict=True):
        x, y = _PHQ9.x(left), _PHQ9.top - 20
        label = "; ".join(timeline.treatments[number - 1].label for number in numbers)
        about = svg.tag("title", label)
        if (room := int((right - left) * _LETTERS_ACROSS) - 4) > 3:
            # By whole words, so that a dose of 100 never reads as 10.
            fitted = textwrap.shorten(label, room, placeholder=" …", break_long_words=False)
            parts += [svg.text(fitted, x, y + 4, dx=15, class_="event")] if fitted != "…" else []
        lines = [svg.tag("line", x1=x, x2=x, y1=y, y2=_PHQ9.bottom)]
        lines += [svg.tag("line", x1=x, x2=x, y1=_EEG.top, y2=_EEG.bottom)] if lowest is _EEG else []
        flag = svg.tag("circle", cx=x, cy=y, r=10)
        name = svg.text(f"{numbers[0]}{'+' if numbers[1:] else ''}", x, y + 4, "middle")
        parts.append(svg.tag("g", about, lines, flag, name, class_="treatment"))
    return parts


def _dates(axis: _Axis, plot: Plot) -> list[Markup]:
    span_days = (axis.end - axis.start).days
    step = next((step for step in _TICK_STEPS_DAYS if span_days / step <= _MAX_TICKS), span_days)
    first = wording.local_day(axis.start, axis.time_zone) + timedelta(days=1)
    if step >= 7:
        first += timedelta(days=-first.weekday() % 7)
    parts = [plot.rule(0, stroke=svg.GREY)]
    for at, offset in enumerate(range(0, span_days, step)):
        day = first + timedelta(days=offset)
        if (share := axis.share(day)) < 0.98:
            x, label = plot.x(share), f"{day:%b %Y}" if step > 56 else wording.day(day, year=False)
            parts.append(svg.tag("line", x1=x, x2=x, y1=plot.bottom, y2=plot.bottom + 4, stroke=svg.GREY))
            parts.append(svg.text(label, x, plot.bottom + 19, "middle", class_="wide" if at % 2 else None))
    return parts


def _description(timeline: Timeline) -> str:
    sentences = []
    if timeline.phq9:
        first, last = timeline.phq9[0], timeline.phq9[-1]
        sentences.append(
            f"PHQ-9 from {first.total} on {wording.day(first.answered_at, timeline.time_zone)} "
            f"to {last.total} on {wording.day(last.answered_at, timeline.time_zone)}."
        )
    for segment in timeline.eeg:
        scores = [point.score for point in segment.points]
        sentences.append(
            f"Experimental EEG score between {min(scores):.2f} and {max(scores):.2f} in "
            f"{wording.plural(len(scores), 'session')} ({segment.headset}, {segment.model})."
        )
    return " ".join(sentences)
