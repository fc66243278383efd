"""Electrode positions of the 10-10 system, and the many ways in which devices spell them."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from restwave_shared.errors import RestwaveError

Site = str
Point = tuple[float, float, float]

SITES_10_20: tuple[Site, ...] = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz",
    "C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2",
)  # fmt: skip

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
_REFERENCE = re.compile(r"le|re|ref\d?|avg?|ave|ar|car|cle|cms|gnd|[am][12]|a12|a1\+?a2|m1\+?m2")
_BANK_CODE = re.compile(r"b\d{1,2}")
_STEP_DEG = 18.0  # Ten per cent of the arc from nasion to inion.


def _on_sphere(from_vertex_deg: float, from_nose_deg: float) -> Point:
    polar, azimuth = math.radians(from_vertex_deg), math.radians(from_nose_deg)
    return math.sin(polar) * math.sin(azimuth), math.sin(polar) * math.cos(azimuth), math.cos(polar)


def _between(start: Point, end: Point, fraction: float) -> Point:
    arc = math.acos(sum(a * b for a, b in zip(start, end, strict=True)))
    near, far = math.sin((1 - fraction) * arc) / math.sin(arc), math.sin(fraction * arc) / math.sin(arc)
    x, y, z = (near * a + far * b for a, b in zip(start, end, strict=True))
    return x, y, z


def _lay_out() -> dict[Site, Point]:
    right = {"Fp2": _on_sphere(72, 18), "O2": _on_sphere(72, 162), "O10": _on_sphere(90, 162)}
    midline = {"Fpz": _on_sphere(72, 0), "Oz": _on_sphere(72, 180), "Iz": _on_sphere(90, 180)}
    rows = [("AF", "AF"), ("F", "F"), ("FC", "FT"), ("C", "T"), ("CP", "TP"), ("P", "P"), ("PO", "PO")]
    for row, (inner, outer) in enumerate(rows):
        middle = midline[f"{inner}z"] = _on_sphere((3 - row) * _STEP_DEG, 0)
        rim = right[f"{outer}8"] = _on_sphere(72, (row + 2) * _STEP_DEG)
        right[f"{outer}10"] = _on_sphere(90, (row + 2) * _STEP_DEG)
        right |= {f"{inner}{2 * step}": _between(middle, rim, step / 4) for step in (1, 2, 3)}
    left = {
        re.sub(r"\d+", lambda number: str(int(number[0]) - 1), site): (-x, y, z)
        for site, (x, y, z) in right.items()
    }
    return midline | left | right


POSITIONS: dict[Site, Point] = _lay_out()
"""Each site on a unit sphere: x towards the right ear, y towards the nose, z up."""

_BY_LOWER_CASE = {site.lower(): site for site in POSITIONS} | _OLD_NAMES


def map_position(site: Site) -> tuple[float, float]:
    """Where a site lies seen from above, nose up. The head's outline is the unit circle."""
    x, y, z = POSITIONS[site]
    horizontal = math.hypot(x, y)
    scale = math.acos(z) / (math.pi / 2) / horizontal if horizontal > 1e-9 else 0.0
    return x * scale, y * scale


def region_of(site: Site) -> str:
    """The scalp region, as clinicians name it."""
    if site.startswith(("T", "FT")):
        return "temporal"
    if site.startswith(("O", "PO", "I")):
        return "occipital"
    if site.startswith(("C", "FC")):
        return "central"
    return "parietal" if site.startswith("P") else "frontal"


def _split(label: str) -> tuple[str, str]:
    """Separate a label into electrode and reference, in lower case."""
    bare = re.sub(r"^(eeg|raw)[\s_:.-]*", "", label.strip().lower())
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", bare)
    electrode, *reference = re.split(r"[\s_:/-]+", bare, maxsplit=1)
    return electrode.rstrip("."), "".join(reference).rstrip(".")


def normalise_site(label: str) -> Site | None:
    """The site that a label names, or None: not EEG, an ear reference, or a bipolar pair."""
    electrode, reference = _split(label)
    return _BY_LOWER_CASE.get(electrode) if not reference or _REFERENCE.fullmatch(reference) else None


def identify_sites(labels: Sequence[str]) -> list[Site | None]:
    """The site of each channel, judging the labels together. None marks a channel to drop."""
    parts = [_split(label) for label in labels]
    if sum(bool(_BANK_CODE.fullmatch(electrode)) for electrode, _ in parts) >= 4:
        raise RestwaveError(
            "The channels are named by amplifier bank (A1…, B1…), so labels such as C3 are not 10-20 sites. "
            "Name each channel's site with --channels."
        )
    sites = [normalise_site(label) for label in labels]
    against = {reference for electrode, reference in parts if electrode in _BY_LOWER_CASE}
    if not any(sites) and len(against) == 1 and against <= _BY_LOWER_CASE.keys():
        # Every channel against one scalp site (Fp1-Cz, Fp2-Cz…) is a common reference, not a bipolar chain.
        sites = [_BY_LOWER_CASE.get(electrode) for electrode, _ in parts]
    _refuse_repeats(sites)
    return sites


def parse_channels(text: str) -> tuple[Site | None, ...]:
    """Read a --channels value: a site per channel in order, with `-` for a channel to drop."""
    names = [name.strip() for name in text.split(",")]
    if unknown := [name for name in names if name not in ("-", "") and not normalise_site(name)]:
        raise RestwaveError(
            f"Not a 10-10 site: {', '.join(unknown)}. Give a site such as Fp1 for each channel, "
            "separated by commas, and - for a channel to leave out."
        )
    sites = tuple(normalise_site(name) for name in names)
    if not any(sites):
        raise RestwaveError("--channels names no site. Give a site such as Fp1 for each EEG channel.")
    _refuse_repeats(sites)
    return sites


def _refuse_repeats(sites: Sequence[Site | None]) -> None:
    if repeated := [site for site, count in Counter(sites).items() if site and count > 1]:
        raise RestwaveError(
            f"More than one channel is labelled {', '.join(repeated)}. "
            "Name each site once with --channels, and put - for the channels to leave out."
        )
