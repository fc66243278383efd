"""The PHQ-9's standard wording, which may be reproduced without permission, and how it is read."""

from typing import Literal

STEM = "Over the last 2 weeks, how often have you been bothered by any of the following problems?"
ITEMS = (
    "Little interest or pleasure in doing things",
    "Feeling down, depressed, or hopeless",
    "Trouble falling or staying asleep, or sleeping too much",
    "Feeling tired or having little energy",
    "Poor appetite or overeating",
    "Feeling bad about yourself — or that you are a failure or have let yourself or your family down",
    "Trouble concentrating on things, such as reading the newspaper or watching television",
    "Moving or speaking so slowly that other people could have noticed? Or the opposite — being so "
    "fidgety or restless that you have been moving around a lot more than usual",
    "Thoughts that you would be better off dead or of hurting yourself in some way",
)
OPTIONS = ("Not at all", "Several days", "More than half the days", "Nearly every day")
NOTICE = (
    "Developed by Drs. Robert L. Spitzer, Janet B.W. Williams, Kurt Kroenke and colleagues, with an "
    "educational grant from Pfizer Inc. No permission required to reproduce, translate, display or "
    "distribute."
)

Band = Literal["minimal", "mild", "moderate", "moderately_severe", "severe"]
BAND_STARTS: dict[Band, int] = {
    "minimal": 0,
    "mild": 5,
    "moderate": 10,
    "moderately_severe": 15,
    "severe": 20,
}
RELIABLE_CHANGE = 6

Outcome = Literal["remission", "response", "improved", "unchanged", "worse"]


def band_of(total: int) -> Band:
    return [band for band, start in BAND_STARTS.items() if total >= start][-1]


def outcome_of(baseline: int, total: int) -> Outcome:
    """Remission and response apply only to a patient who started at moderate or above."""
    if baseline >= BAND_STARTS["moderate"]:
        if total < BAND_STARTS["mild"]:
            return "remission"
        if total <= baseline / 2:
            return "response"
    if abs(total - baseline) < RELIABLE_CHANGE:
        return "unchanged"
    return "improved" if total < baseline else "worse"
