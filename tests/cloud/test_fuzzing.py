"""Schemathesis, signed in as whoever may use each route and with real ids, finds no server error."""

import json
import os

import hypothesis
import pytest
import requests
from hypothesis import strategies as st

from tests.cloud.routes import ROUTES, furnish

EXAMPLES = int(os.environ.get("RESTWAVE_TEST_FUZZ_EXAMPLES", "8"))
AWKWARD = ["\0", "a\0b", "\ud800", "'; --", "%", "\r\nBcc: x", "😀" * 121, "", 2**63, -1, 1e308, None, [], {}]

# PostgreSQL is the stricter about what it stores.
pytestmark = pytest.mark.parametrize("running_clinic", ["outside"], indirect=True)


def user_for(clinic, route):
    return next(
        (getattr(clinic, r) for r in ("clinician", "patient", "admin") if r in route.allowed), clinic.admin
    )


@pytest.fixture
def direct():
    """One connection, and no search of the environment for a proxy at each request."""
    with requests.Session() as session:
        session.trust_env = False
        yield session


@pytest.mark.timeout(300 + 10 * EXAMPLES)
def test_schemathesis_finds_no_server_error(clinic, direct):
    import schemathesis  # Here, so that only one of pytest's workers pays for it.

    ids = furnish(clinic)
    schema = schemathesis.openapi.from_dict(clinic.anonymous.get(f"{clinic.url}/openapi.json").json())
    statuses = []

    def fuzz(operation, user):
        @hypothesis.settings(max_examples=EXAMPLES, suppress_health_check=list(hypothesis.HealthCheck))
        @hypothesis.given(st.one_of([operation.as_strategy(mode) for mode in schemathesis.GenerationMode]))
        def run(case):
            case.path_parameters = {key: ids[key] for key in case.path_parameters or {}}
            headers = {key: user.headers[key] for key in ("Authorization", "X-Forwarded-For")}
            answer = case.call(base_url=clinic.url, headers=headers, session=direct)
            statuses.append(answer.status_code)
            assert answer.status_code < 500, case.as_curl_command()

        run()

    for name, route in ROUTES.items():
        method, path = name.split()
        operation = schema[f"/api/v1/{path}"][method]
        if "requestBody" in operation.definition.raw or list(operation.query):
            fuzz(operation, user_for(clinic, route))
    assert sum(status < 300 for status in statuses) > len(statuses) / 10


def test_awkward_values_in_valid_bodies_cause_no_server_error(clinic):
    ids = furnish(clinic)
    for name, route in ROUTES.items():
        method, path = name.split()
        body = route.body(ids) if callable(route.body) else route.body
        for key in body or ():
            for value in AWKWARD:
                # httpx itself would refuse to encode a lone surrogate.
                content = json.dumps(body | {key: value})
                answer = user_for(clinic, route).request(
                    method, path.format(**ids), content=content, headers={"Content-Type": "application/json"}
                )
                assert answer.status_code < 500, (name, content)
