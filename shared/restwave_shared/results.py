"""What scoring says about a window and about a session. These models travel in messages."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

# Bounded, and free of NUL, so that whatever validates can be stored in either database.
Name = Annotated[str, Field(min_length=1, max_length=120, pattern=r"^[^\x00-\x1f]*$")]
Text = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$")]
SiteName = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{2,6}$")]
Count = Annotated[int, Field(ge=0, lt=2**31)]
Seconds = Annotated[float, Field(ge=0, le=1e9)]
Probability = Annotated[float, Field(ge=0, le=1)]

Status = Literal["scored", "inconclusive", "unusable"]
Indication = Literal["elevated", "not_elevated"]
Fault = Literal["nan", "flat", "railed", "amplitude", "mains", "muscle"]
Cause = Literal["near_threshold", "unfamiliar_signal", "too_short", "poor_signal", "no_model"]


class Record(BaseModel):
    """Immutable and finite. Unknown keys are ignored, so that a newer writer can add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class WindowResult(Record):
    index: Count
    start_s: Seconds
    """From the session's first sample, gaps included."""
    duration_s: Seconds
    usable: bool
    score: Probability | None = None
    """None where the window is not usable or there is no model."""
    faults: dict[SiteName, Fault] = Field(default_factory=dict)
    """The worst fault of each site that has one."""
    interpolated: SiteName | None = None


class WindowCounts(Record):
    total: Count
    usable: Count


class SiteQuality(Record):
    good_fraction: Probability
    faults: dict[Fault, Count] = Field(default_factory=dict)
    """How many windows had each fault."""


class Markers(Record):
    """Conventional measures over the usable windows. They do not depend on the model."""

    reference: Literal["average", "recorded"]
    band_power_uv2: dict[Name, dict[SiteName, float]]
    """By band (delta, theta, alpha, beta, gamma), then site."""
    alpha_asymmetry: float | None
    """ln(right alpha power) - ln(left alpha power) at `asymmetry_sites`."""
    asymmetry_sites: tuple[SiteName, SiteName] | None
    """Left, right."""
    alpha_peak_hz: float | None
    spectrum_hz: tuple[float, ...]
    spectrum_uv2_per_hz: tuple[float, ...]
    """Mean over sites."""


class Explanation(Record):
    """The score's log-odds, taken apart: `baseline` plus all contributions gives it back."""

    baseline: float
    contributions: dict[Name, dict[SiteName, float]]
    """By the model's band, then site. Positive values push towards `elevated`."""


class SessionResult(Record):
    status: Status
    score: Probability | None
    """None only when unusable."""
    interval: tuple[Probability, Probability] | None = None
    """90% interval of the score."""
    indication: Indication | None
    """None unless scored."""
    reason: Text | None
    """Why it was not scored and what to do, for a person."""
    cause: Cause | None = None
    """The same, for a program."""
    model: Name | None
    windows: WindowCounts
    duration_s: Seconds
    """Of the signal received, without gaps."""
    quality: dict[SiteName, SiteQuality] = Field(default_factory=dict)
    markers: Markers | None = None
    explanation: Explanation | None = None
    site_importance: dict[SiteName, float] | None = None
    """The attention that the model gave each site, where it reports that."""
    notes: tuple[Text, ...] = ()
    """What happened on the way: gaps, assumptions about units, a truncated file."""
