import pytest

from restwave_edge.simulator import simulate
from restwave_shared.files import write_edf


@pytest.fixture(scope="session")
def simulated_edf(tmp_path_factory):
    path = tmp_path_factory.mktemp("Demo patient 1") / "rest.edf"
    write_edf(simulate(40), path)
    return path
