import functools

import pytest

from restwave_edge.delivery.pairing import pair
from restwave_models.shipped import shipped_library
from tests.edge.rig import Device
from tests.support.clinic import Clinic
from tests.support.signals import eeg_uv


@pytest.fixture(scope="session")
def library():
    return shipped_library()


@pytest.fixture(scope="session")
def eeg():
    """Ninety seconds of simulated EEG: 19 sites at 256 Hz."""
    samples_uv = eeg_uv(90)
    samples_uv.flags.writeable = False
    return samples_uv


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "device"


@pytest.fixture
def device(folder, library):
    """Makes an agent on this test's state folder."""
    return functools.partial(Device, folder, library)


@pytest.fixture(scope="module")
def shared_clinic(tmp_path_factory, library):
    with Clinic(tmp_path_factory.mktemp("clinic"), library) as clinic:
        yield clinic


@pytest.fixture
def clinic(shared_clinic):
    """The real service, with a patient who belongs to this test alone."""
    shared_clinic.patient = shared_clinic.add_patient()
    return shared_clinic


@pytest.fixture
def paired(folder, clinic):
    return pair(folder, clinic.url, clinic.pairing_code())


@pytest.fixture(autouse=True)
def no_thread_fails(caplog):
    """The agent's threads outlive their errors, which would otherwise pass unseen."""
    yield
    failures = [
        record.getMessage()
        for record in caplog.get_records("call")
        if record.name == "restwave_edge.worker" and "disk is full" not in record.getMessage()
    ]
    assert failures == []
