"""Labelled recordings: the HUSM folder, BIDS, or a CSV manifest. docs/workbench.md has the formats."""

from restwave_models.datasets.dataset import Dataset, Entry
from restwave_models.datasets.loading import load_dataset, load_volunteers

__all__ = ["Dataset", "Entry", "load_dataset", "load_volunteers"]
