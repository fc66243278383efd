"""A bundle's card: what it learned from, how well it did, and where not to trust it."""

from restwave_models.evaluation.run import Evaluation
from restwave_models.evaluation.summary import Summary
from restwave_models.setups import CHANGES
from restwave_shared.manifest import Card, Figure

_LIMITS = (
    "There is no evidence that the score follows change within a patient.",
    "Research software: not a medical device, and not a diagnosis.",
)


def make_card(evaluation: Evaluation, summary: Summary, method: str, limits: tuple[str, ...] = ()) -> Card:
    dataset = evaluation.training
    return Card(
        data=f"{dataset.origin}: {dataset.census()}.",
        credit=dataset.credit,
        method=method,
        evaluation=(
            f"{summary.protocol}. Figures are per person unless they say otherwise, at a threshold of 0.5, "
            "and whoever cannot be scored counts as a wrong answer. Intervals are 95%, "
            "from resampling people, and for a share of people no narrower than Wilson's."
        ),
        figures=tuple(_figures(summary, nested=evaluation.protocol.inner_folds > 0)),
        limits=(*limits, *dataset.limits, *summary.warnings, *_LIMITS),
    )


def _figures(summary: Summary, nested: bool) -> list[Figure]:
    rows = {name: table.rows for name, table in summary.tables.items()}
    person, session = rows["overall"]["person"], rows["overall"]["session"]
    named = {
        person[key].name: person[key] for key in ("balanced_accuracy", "sensitivity", "specificity", "auc")
    }
    named["Balanced accuracy of a single session"] = session["balanced_accuracy"]
    for change, row in rows.get("changes", {}).items():
        named[f"Balanced accuracy: {CHANGES[change].title}"] = row["balanced_accuracy"]
    if response := rows.get("changes", {}).get("response"):
        named["Sensitivity: Another amplifier's response"] = response["sensitivity"]
    wanted = [
        ("contrary", "specificity", "Specificity on the few controls recorded with the patients' set-up"),
        ("agreement", "icc", "Agreement of eyes-open and eyes-closed scores (ICC)"),
    ]
    # Without inner folds, the folds' answers come from another calibration than the bundle's.
    if nested:
        wanted += [
            ("answers", "answered", "Share of people answered"),
            ("answers", "balanced_accuracy", "Balanced accuracy where it answers"),
            ("volunteers", "answered", "Share of other-site volunteers answered"),
            ("volunteers", "elevated", "Share of other-site volunteers called elevated"),
        ]
    for table, key, name in wanted:
        if key in (row := next(iter(rows.get(table, {}).values()), {})):
            named[name] = row[key]
    return [figure.model_copy(update={"name": name}) for name, figure in named.items()]
