import json
from datetime import UTC, datetime
from uuid import uuid4

import pytest
from hypothesis import given
from hypothesis import strategies as st

from restwave_shared import messages
from restwave_shared.messages import RejectedError, SessionEnded, SessionHeader, WindowScored, decode_up
from restwave_shared.results import WindowResult
from restwave_shared.scoring.session import score_recording
from restwave_shared.sites import POSITIONS
from tests.support.signals import eeg_uv, power_bundle, recording_of

HEADER = SessionHeader(
    id=uuid4(),
    started_at=datetime(2026, 1, 5, tzinfo=UTC),
    simulated=True,
    headset="generic",
    sites=("Fp1",),
    rate_hz=256,
    model=None,
    model_checksum=None,
)
MESSAGE = WindowScored(session=HEADER, window=WindowResult(index=0, start_s=0, duration_s=10, usable=True))


def edited(**changes):
    return json.dumps(json.loads(MESSAGE.encode()) | changes).encode()


def rejection_of(payload):
    with pytest.raises(RejectedError) as caught:
        decode_up(payload)
    return caught.value.rejection


def test_message_survives_the_wire_and_keys_from_a_newer_writer():
    assert decode_up(edited(added_later=1)) == MESSAGE


def test_unknown_version_is_told_from_malformed_and_keeps_its_id():
    rejection = rejection_of(edited(version=2, window="of another shape"))
    assert (rejection.code, rejection.id) == ("unknown_version", MESSAGE.id)


def test_message_without_an_id_is_not_given_one():
    payload = MESSAGE.model_dump_json(exclude={"id"}).encode()
    assert "no id" in rejection_of(payload).reason


def test_reason_names_the_field_but_not_its_value():
    rejection = rejection_of(
        edited(window={"index": 0, "start_s": 0, "duration_s": 1, "usable": True, "score": 7.25})
    )
    assert "score" in rejection.reason
    assert "7.25" not in rejection.reason


def test_oversized_message_is_identified_by_its_digest():
    payload = edited(padding="x" * messages.MAX_MESSAGE_BYTES)
    rejection = rejection_of(payload)
    assert (rejection.code, rejection.sha256) == ("oversized", messages.digest(payload))


@given(
    st.binary(max_size=200) | st.sampled_from([b"[" * 50_000, b"null", b'{"type": "\\ud800"}', b'{"id": {}}'])
)
def test_any_bytes_give_a_rejection_that_can_be_sent(payload):
    receipt = messages.Receipt(rejected=(rejection_of(payload),))
    assert messages.decode_down(receipt.encode()) == receipt


def test_summary_of_the_largest_montage_fits_in_a_message(tmp_path):
    sites = tuple(POSITIONS)
    result, _ = score_recording(recording_of(eeg_uv(30, sites=sites), sites), power_bundle(tmp_path, sites))
    ended = SessionEnded(session=HEADER, ended_at=HEADER.started_at, ending="completed", result=result)
    assert result.explanation
    assert decode_up(ended.encode()) == ended


def test_device_is_read_from_its_up_topic_only():
    assert messages.device_of(messages.up_topic("d1")) == "d1"
    assert messages.device_of(messages.down_topic("d1")) is None
