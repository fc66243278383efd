"""A bundle and its card for people to read. Nothing here needs the `train` extra."""

from pathlib import Path

import numpy as np

from restwave_shared.bundle import MANIFEST_FILE, MODEL_FILE, Bundle, save_bundle
from restwave_shared.errors import RestwaveError
from restwave_shared.manifest import Figure, Manifest

CARD_FILE = "card.md"


def spell(figure: Figure | None) -> str:
    if figure is None:
        return "–"
    if figure.interval is None:
        return f"{figure.value:z.2f}"
    return f"{figure.value:z.2f} ({figure.interval[0]:z.2f} to {figure.interval[1]:z.2f})"


def headline(manifest: Manifest) -> str:
    accuracy = spell(next(iter(manifest.card.figures), None))
    return f"{accuracy}; gives no score" if manifest.withheld else accuracy


def card_markdown(manifest: Manifest) -> str:
    card = manifest.card
    figures = [f"| {figure.name} | {spell(figure)} |" for figure in card.figures]
    blocks = [
        f"# {manifest.name}",
        f"Sites: {', '.join(manifest.sites)}.",
        *([manifest.withheld] if manifest.withheld else []),
        f"## Data\n\n{card.data}\n\nCredit: {card.credit}",
        f"## Method\n\n{card.method}",
        f"## Figures\n\n{card.evaluation}",
        "\n".join(["| Measure | Value |", "|---|---|", *figures]),
        "## Limits",
        "\n".join(f"- {limit}" for limit in card.limits),
    ]
    return "\n\n".join(blocks) + "\n"


def write_out(bundle: Bundle, folder: Path) -> list[Path]:
    """Write a bundle with its card beside it, once its model has run."""
    manifest = bundle.manifest
    if bundle.model:
        noise = np.random.default_rng(0).normal(
            0, 10, (2, len(manifest.sites), manifest.preprocessing.window_samples)
        )
        if not np.isfinite(bundle.run(noise)["logit"]).all():
            raise RestwaveError(f"The model of bundle {bundle.name} gives no finite logit.")
    save_bundle(folder, manifest, bundle.model)
    (folder / CARD_FILE).write_text(card_markdown(manifest), encoding="utf-8")
    return [folder / name for name in (MODEL_FILE, MANIFEST_FILE, CARD_FILE) if (folder / name).exists()]
