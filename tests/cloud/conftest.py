import contextlib

import pytest

from tests.support.clinic import Clinic
from tests.support.servers import Mosquitto, Postgres


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session", params=["embedded", "outside"])
def running_clinic(request, tmp_path_factory):
    """On SQLite and amqtt, then on PostgreSQL and Mosquitto."""
    folder, settings = tmp_path_factory.mktemp("clinic"), {}
    with contextlib.ExitStack() as stack:
        broker = None
        if request.param == "outside":
            broker = stack.enter_context(Mosquitto(folder))
            settings = broker.settings | {"database_url": request.getfixturevalue("postgres").new_database()}
        clinic = stack.enter_context(Clinic(folder, **settings))
        clinic.broker = broker
        yield clinic


@pytest.fixture
def clinic(running_clinic):
    """The shared service, with a clinician and a patient of this test's own."""
    running_clinic.clinician = running_clinic.add_staff()
    running_clinic.patient = running_clinic.add_patient()
    return running_clinic
