import struct

import numpy as np
import pytest

from restwave_shared.errors import RestwaveError
from tests.shared.files.makers import SITES, assert_holds, gaps_of, read, signal_uv, xdf_of, xdf_stream


def test_the_eeg_is_found_among_other_streams(tmp_path):
    path = xdf_of(
        tmp_path,
        xdf_stream(1, signal_uv(1, 3), kind="Accelerometer", labels="XYZ"),
        xdf_stream(2, signal_uv(0), name="Empty"),
        xdf_stream(3, signal_uv(4, rate_hz=2), kind="Quality", rate_hz=2),
        xdf_stream(4, signal_uv()),
    )
    assert_holds(read(path), signal_uv())


def test_two_candidates_are_not_guessed_between(tmp_path):
    path = xdf_of(
        tmp_path, xdf_stream(1, -signal_uv(), name="Left"), xdf_stream(2, signal_uv(), name="Right")
    )
    with pytest.raises(RestwaveError, match=r"1 “Left”.*2 “Right”.*--stream"):
        read(path)
    assert_holds(read(path, stream="Right"), signal_uv())
    assert_holds(read(path, stream="1"), -signal_uv())
    with pytest.raises(RestwaveError, match="--stream names no stream"):
        read(path, stream="Middle")


@pytest.mark.parametrize("labels", [(), SITES[:3]])
def test_missing_labels_are_not_guessed(tmp_path, labels):
    path = xdf_of(tmp_path, xdf_stream(1, signal_uv(), labels=labels))
    with pytest.raises(RestwaveError, match="--channels"):
        read(path)
    assert_holds(read(path, channels=SITES), signal_uv())


def test_a_dropout_and_a_clock_reset_are_gaps(tmp_path):
    times_s = 1000 + np.arange(1024) / 256
    times_s[300:] += 2
    times_s[700:] -= 900
    assert gaps_of(read(xdf_of(tmp_path, xdf_stream(1, signal_uv(), times_s)))) == {300: 2.0, 700: 0.0}


def test_a_chunk_that_claims_billions_of_samples_ends_the_reading(tmp_path):
    before, count, after = xdf_stream(1, signal_uv()).rpartition(struct.pack("<IBI", 1, 4, 128))
    recording = read(xdf_of(tmp_path, before + count[:5] + b"\xff" * 4 + after))
    assert_holds(recording, signal_uv()[:, :-128])
    assert "damaged" in recording.notes[0]


def test_xml_entities_are_not_expanded(tmp_path):
    declaration, entity = (
        b"<?xml version='1.0'?><info><name>Headset" + b" " * 20,
        b"<!DOCTYPE a [<!ENTITY e 'x'>]><info><name>&e;",
    )
    stream = xdf_stream(1, signal_uv(), name="Headset" + " " * 20).replace(
        declaration, entity.ljust(len(declaration))
    )
    with pytest.raises(RestwaveError, match="description of stream 1"):
        read(xdf_of(tmp_path, stream))
