import pytest
import torch

from restwave_shared.files import write_edf
from tests.models.papers.cohort import recording_of_person


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """Tests run side by side, and PyTorch's threads spin while they wait for each other."""
    torch.set_num_threads(1)


@pytest.fixture(scope="session")
def _cohort_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for person in range(10):
        write_edf(recording_of_person(person), folder / f"{person}.edf")
    rows = [f"{person}.edf,person {person},{person % 2}" for person in range(10)]
    (folder / "manifest.csv").write_text("\n".join(["file,person,label", *rows]))
    return folder


@pytest.fixture
def cohort(_cohort_folder, monkeypatch):
    """A data set of ten simulated people, with a cache of its own."""
    monkeypatch.setenv("RESTWAVE_CACHE_DIR", str(_cohort_folder / "cache"))
    return _cohort_folder
