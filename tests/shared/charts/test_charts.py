import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markupsafe import Markup

from restwave_shared import charts
from restwave_shared.charts.contours import outlines
from restwave_shared.charts.svg import BLUE, ORANGE
from restwave_shared.results import Explanation, Markers, WindowResult
from restwave_shared.sites import POSITIONS, SITES_10_20, map_position

HOSTILE = '<script>alert("x")</script>'
numbers = st.floats(allow_nan=False, allow_infinity=False)
sites = st.sampled_from(list(POSITIONS))


def parsed(svg):
    """Checks what holds for every chart: well-formed, described, finite, and fit for a strict CSP."""
    assert isinstance(svg, Markup)
    root = ElementTree.fromstring(svg)
    assert root.get("role") == "img"
    assert root.get("aria-label").endswith(".")
    for element in root.iter():
        assert element.tag in ("svg", "g", "path", "rect", "line", "circle", "text", "title")
        assert not [key for key in element.attrib if key in ("style", "id", "href") or key.startswith("on")]
        geometry = [value for key, value in element.items() if key != "aria-label"]
        assert not re.search(r"\b(nan|inf)\b", " ".join(geometry))
        assert not element.get("width", "").startswith("-")
    return root


def window(index, score=0.5, start_s=None, **faults):
    start_s = 10 * index if start_s is None else start_s
    return WindowResult(
        index=index, start_s=start_s, duration_s=10, usable=score is not None, score=score, faults=faults
    )


def markers(density, peak_hz=None):
    return Markers(
        reference="average",
        band_power_uv2={},
        alpha_asymmetry=None,
        asymmetry_sites=None,
        alpha_peak_hz=peak_hz,
        spectrum_hz=range(1, len(density) + 1),
        spectrum_uv2_per_hz=density,
    )


def level_at(root, site):
    """How many of a scalp map's layers cover a site, by counting the edges that a ray from it crosses."""
    x, y = np.array(map_position(site)) * [88, -88] + 0.013
    level = 0
    for layer in root.findall("path"):
        crossings = 0
        for loop in layer.get("d").strip("MZ").split("ZM"):
            starts = np.array([point.split(",") for point in loop.split()], float)
            for (x1, y1), (x2, y2) in zip(starts, np.roll(starts, 1, axis=0), strict=True):
                crossings += (y1 > y) != (y2 > y) and x < x1 + (y - y1) * (x2 - x1) / (y2 - y1)
        level += crossings % 2
    return level


def test_a_scalp_map_is_darkest_where_the_value_is_highest():
    root = parsed(charts.scalp_map(dict.fromkeys(SITES_10_20, 1.0) | {"F7": 9.0, "O2": 5.0}, "Alpha", "µV²"))
    assert [level_at(root, site) for site in ("F7", "O2", "F8", "P7")] == [9, 5, 1, 1]
    assert root.get("aria-label").endswith("to 9 µV² at F7.")


def test_a_sparse_headset_leaves_the_rest_of_the_head_blank():
    root = parsed(charts.scalp_map({"TP9": 1, "AF7": 2, "AF8": 3, "TP10": 4}, "Alpha"))
    assert (level_at(root, "Cz"), level_at(root, "Oz"), level_at(root, "AF7") > 0) == (0, 0, True)


def test_a_signed_map_has_zero_in_the_middle_and_limits_fix_the_scale():
    assert level_at(parsed(charts.scalp_map({"C3": 0.0, "C4": 2.0}, "Share", signed=True)), "C3") == 5
    assert level_at(parsed(charts.scalp_map({"C3": 1.5, "C4": 2.0}, "Power", limits=(0, 9))), "C3") == 2


@given(st.dictionaries(sites, st.floats()), st.booleans())
def test_any_montage_and_any_values_can_be_mapped(values, signed):
    parsed(charts.scalp_map(values, "Power", signed=signed))


def test_outlines_enclose_the_positive_area_and_its_holes():
    radius = np.hypot(*(np.indices((41, 41)) - 20.0))
    loops = outlines(np.minimum(15 - radius, radius - 5))
    assert sorted(np.hypot(*(loop - 20).T).mean() for loop in loops) == pytest.approx([5, 15], abs=0.05)


def test_higher_scores_are_drawn_higher_and_the_line_breaks_at_holes():
    windows = [window(0, 0.1), window(1, 0.9), window(2, None), window(3, 0.5), window(4, 0.5, start_s=90)]
    root = parsed(charts.score_chart(windows, (0.4, 0.6), 0.5))
    low, high, middle, _ = (float(dot.get("cy")) for dot in root.iter("circle"))
    assert high < middle == pytest.approx((low + high) / 2)
    assert root.find("svg/path").get("d").count("M") == 3
    assert "4 of 5 windows have a score, from 0.10 to 0.90" in root.get("aria-label")


def test_a_day_of_windows_stays_small_and_still_shows_one_fault():
    windows = [window(at, at % 7 / 7, **({"O1": "flat"} if at == 4000 else {})) for at in range(8640)]
    score, quality = charts.score_chart(windows), charts.quality_chart(windows, SITES_10_20)
    assert len(score) + len(quality) < 30_000
    assert "Hours from the start" in parsed(score).itertext()
    (mark,) = (box for box in parsed(quality).iter("rect") if box.get("fill-opacity"))
    assert float(mark.get("x").rstrip("%")) == pytest.approx(12 + 85 * 4000 / 8640, abs=0.6)


def test_contact_and_artefacts_differ_in_shape_as_well_as_colour():
    root = parsed(charts.quality_chart([window(0, O1="flat"), window(1, O1="muscle")], ["O1"]))
    _, contact, artefact = (box for box in root.iter("rect") if "%" in box.get("x"))
    assert float(contact.get("height")) == 2 * float(artefact.get("height"))
    assert contact.get("fill") != artefact.get("fill")


@given(st.lists(st.tuples(st.floats(0, 1e9), st.none() | st.floats(0, 1)), max_size=200))
def test_any_windows_can_be_drawn(timed_scores):
    windows = [window(at, score, start_s, Cz="nan") for at, (start_s, score) in enumerate(timed_scores)]
    parsed(charts.score_chart(windows))
    parsed(charts.quality_chart(windows, ["Cz", "X1"]))


def test_the_spectrum_marks_the_alpha_peak_on_its_line():
    root = parsed(charts.spectrum_chart(markers([50 if hz == 9 else 2 / hz for hz in range(1, 46)], 9.0)))
    points = [tuple(map(float, point.split(","))) for point in root.find("svg/path").get("d")[1:].split()]
    assert min(points, key=lambda point: point[1])[0] == 1000 * 9 / 45
    assert root.find("circle").get("cx") == f"{12 + 85 * 9 / 45:g}%"


@given(st.lists(numbers, max_size=60), st.none() | numbers)
def test_any_spectrum_can_be_drawn(density, peak_hz):
    parsed(charts.spectrum_chart(markers(density, peak_hz)))


def test_the_explanation_sums_sites_by_region():
    contributions = {"alpha": {"F3": 0.5, "Fz": 0.3, "O1": -0.4}}
    root = parsed(charts.explanation_chart(Explanation(baseline=-0.1, contributions=contributions)))
    words = list(root.itertext())[2:]
    assert words == ["Alpha", "+0.40", "frontal", "+0.80", "occipital", "−0.40", "Baseline", "−0.10"]
    widths = {bar.get("fill"): float(bar.get("width").rstrip("%")) for bar in root.iter("rect")}
    assert widths[ORANGE] == 2 * widths[BLUE]


@given(st.dictionaries(st.sampled_from(["alpha", "7–13 Hz"]), st.dictionaries(sites, numbers)), numbers)
def test_any_explanation_can_be_drawn(contributions, baseline):
    parsed(charts.explanation_chart(Explanation(baseline=baseline, contributions=contributions)))


def test_text_stays_text():
    explanation = Explanation(baseline=0, contributions={HOSTILE: {"Cz": 1}})
    for svg in (
        charts.scalp_map({"Cz": 1, "Pz": 2}, HOSTILE, HOSTILE),
        charts.explanation_chart(explanation),
        charts.quality_chart([window(0)], [HOSTILE]),
    ):
        assert HOSTILE in parsed(svg).itertext()


@pytest.mark.parametrize(
    ("duration_s", "text"),
    [(9.59, "9.6 s"), (59.99, "1 min"), (698, "11 min 38 s"), (3599.9, "1 h"), (4800, "1 h 20 min")],
)
def test_durations(duration_s, text):
    assert charts.duration_text(duration_s) == text
