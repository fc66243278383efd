import json
import ssl
import stat

import pytest
from cryptography import x509

from restwave_edge.delivery.https import server_address
from restwave_edge.delivery.pairing import pair
from restwave_edge.status import read_status
from restwave_shared.errors import RestwaveError
from tests.edge.rig import Bridge, self_signed, web_server
from tests.support.environment import free_port


def test_every_file_of_the_device_is_private(device, folder, clinic, paired, eeg):
    clinic.patient.call("PATCH", "me/consents", {"raw_eeg": True})
    with device() as agent, Bridge() as bridge:
        agent.has_settings(upload_raw=True)
        bridge.send(eeg[:, : 5 * 256])
        agent.has_recorded(5)
        modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in [folder, *folder.rglob("*")]}
    assert {"edge.sqlite-wal", "raw", paired.key_file.name} <= modes.keys()
    assert {name: mode for name, mode in modes.items() if mode & 0o077} == {}


def test_a_code_works_once_and_a_wrong_one_leaves_the_device_unpaired(folder, tmp_path, clinic):
    code = clinic.pairing_code()
    pair(tmp_path / "first", clinic.url, f" {code.lower()} ")
    for bad in (code, "X" * 100):
        with pytest.raises(RestwaveError, match="wrong, used or too old"):
            pair(folder, clinic.url, bad)
    assert not read_status(folder).paired


def test_a_paired_device_is_not_paired_again_by_accident(folder, clinic, paired):
    with pytest.raises(RestwaveError, match=r"already paired.*--replace"):
        pair(folder, clinic.url, clinic.pairing_code())
    assert read_status(folder).device_id == paired.identity.device_id


@pytest.mark.parametrize(
    "address",
    ["http://clinic.example.org", "http://localhost.example.org", "http://127.0.0.1.example.org"],
)
def test_plain_http_is_refused_beyond_this_machine(address):
    with pytest.raises(RestwaveError, match="not encrypted"):
        server_address(address)


@pytest.mark.parametrize(
    "address", ["", "ftp://example.org", "http://127.0.0.1@example.org", "https://a:b:c"]
)
def test_what_is_no_address_is_refused(address):
    with pytest.raises(RestwaveError, match="address"):
        server_address(address)


def test_addresses_are_taken_as_people_type_them():
    assert server_address(" Clinic.example.org/restwave/ ") == "https://clinic.example.org/restwave"
    assert server_address("http://[::1]:8000") == "http://[::1]:8000"


def test_a_service_that_is_not_there_is_named(folder):
    with pytest.raises(RestwaveError, match="cannot be reached"):
        pair(folder, f"http://127.0.0.1:{free_port()}", "code")


def test_only_the_code_and_a_signing_request_leave_and_a_foreign_certificate_is_refused(tmp_path, paired):
    requests = []

    def answer(_, body):
        requests.append(json.loads(body))
        return 200, paired.identity.model_dump_json().encode()

    with web_server(answer) as url, pytest.raises(RestwaveError, match="not this device's"):
        pair(tmp_path / "second", url, "code")
    assert requests[0].keys() == {"code", "csr"}
    assert "PRIVATE" not in requests[0]["csr"]
    assert x509.load_pem_x509_csr(requests[0]["csr"].encode()).is_signature_valid


@pytest.mark.parametrize(
    ("status", "message"), [(200, "did not answer as Restwave"), (302, "HTTP 302"), (429, "too many tries")]
)
def test_an_answer_that_is_no_pairing_is_explained(folder, status, message):
    with web_server(lambda *_: (status, b"<html>")) as url, pytest.raises(RestwaveError, match=message):
        pair(folder, url, "code")


def test_https_needs_a_trusted_certificate_or_a_ca_file(folder, tmp_path, clinic):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate := self_signed(tmp_path / "server.pem"))

    def proxy(_, body):
        answer = clinic.anonymous.post("devices/pair", json=json.loads(body))
        return answer.status_code, answer.content

    with web_server(proxy, tls) as url:
        with pytest.raises(RestwaveError, match="--ca-file"):
            pair(folder, url, clinic.pairing_code())
        assert "PRIVATE" not in pair(folder, url, clinic.pairing_code(), ca_file=certificate).server_ca
