import pytest

from restwave_models.datasets import load_dataset
from tests.models.workbench.cohorts import write_cohort


@pytest.fixture(scope="session")
def cohort_folder(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("cohort"), range(12))


@pytest.fixture(scope="session")
def cohort(cohort_folder):
    return load_dataset(cohort_folder)
