import contextlib

import pytest

from restwave_models.shipped import shipped_library
from tests.cloud.pages.visitors import Visitor
from tests.support.clinic import Clinic


@pytest.fixture(scope="session")
def running_clinic(tmp_path_factory):
    """On SQLite alone, since the pages only call operations, but with the shipped models."""
    with Clinic(
        tmp_path_factory.mktemp("pages"), shipped_library(), crisis_contacts="Call the test line."
    ) as clinic:
        yield clinic


@pytest.fixture
def visit(running_clinic):
    """Makes a visitor, signed in as the user if there is one."""
    with contextlib.ExitStack() as stack:

        def new_visitor(user=None):
            visitor = stack.enter_context(Visitor(running_clinic.url))
            return visitor.signed_in(user) if user else visitor

        yield new_visitor
