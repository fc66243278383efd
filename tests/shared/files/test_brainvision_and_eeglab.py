"""The formats whose header names a second file."""

import struct
import zlib

import numpy as np
import pytest
import scipy.io

from restwave_shared.errors import RestwaveError
from tests.shared.files.makers import assert_holds, brainvision, cut, eeglab, gaps_of, read, signal_uv

NAMING = {
    ".eeg": lambda folder, name: brainvision(folder, signal_uv(), DataFile=name),
    ".fdt": lambda folder, name: eeglab(folder, signal_uv(), fdt=True, data=name),
}


@pytest.mark.parametrize("suffix", NAMING)
@pytest.mark.parametrize("reference", ["../other{suffix}", "..\\other{suffix}", "{outside}", "link{suffix}"])
def test_a_header_cannot_reach_outside_its_folder(tmp_path, suffix, reference):
    folder, outside = tmp_path / "upload", tmp_path / f"other{suffix}"
    folder.mkdir()
    header = NAMING[suffix](folder, reference.format(suffix=suffix, outside=outside))
    (folder / f"a{suffix}").rename(outside)
    (folder / f"link{suffix}").symlink_to(outside)
    with pytest.raises(RestwaveError, match=r"is not in the .* folder|outside the file's folder"):
        read(header)


def test_markers_outside_the_folder_are_not_read(tmp_path):
    (tmp_path / "upload").mkdir()
    header = brainvision(
        tmp_path / "upload", signal_uv(), markers=["New Segment,,9,1,0"], MarkerFile="../b.vmrk"
    )
    header.with_suffix(".vmrk").rename(tmp_path / "b.vmrk")
    assert gaps_of(read(header)) == {}
    assert "pauses in the recording are not known" in read(header).notes[0]


@pytest.mark.parametrize("suffix", NAMING)
@pytest.mark.parametrize("stale", ["before renaming{}", "C:\\Recordings\\a{}"])
def test_renamed_and_moved_files_still_find_each_other(tmp_path, suffix, stale):
    header = NAMING[suffix](tmp_path, stale.format(suffix))
    assert_holds(read(header), signal_uv())
    assert_holds(read(header.with_suffix(suffix)), signal_uv())


@pytest.mark.parametrize(
    "layout", [{"vectorized": True}, {"dtype": "<f4"}, {"dtype": "<i4"}, {"dtype": ">i2"}]
)
def test_brainvision_layouts(tmp_path, layout):
    assert_holds(read(brainvision(tmp_path, signal_uv(), **layout)), signal_uv())


@pytest.mark.parametrize("vectorized", [False, True])
def test_brainvision_text(tmp_path, vectorized):
    keys = {"DataFormat": "ASCII", "DecimalSymbol": ",", "SkipLines": 1, "SkipColumns": 1}
    header = brainvision(tmp_path, signal_uv(), vectorized=vectorized, **keys)
    rows = signal_uv() if vectorized else signal_uv().T
    lines = ["title", *("label " + " ".join(f"{100 * value:.1f}" for value in row) for row in rows)]
    (tmp_path / "a.eeg").write_text("\n".join(lines).replace(".", ","))
    assert_holds(read(header), signal_uv())


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252", "utf-8-sig"])
def test_a_brainvision_header_in_any_encoding(tmp_path, encoding):
    header = brainvision(tmp_path, signal_uv())
    header.write_bytes(header.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert_holds(read(header), signal_uv())


def test_a_brainvision_channel_that_is_no_voltage_is_dropped(tmp_path):
    header = brainvision(tmp_path, signal_uv())
    header.write_bytes(header.read_text("utf-8").replace("O2,,0.01,µV", "O2,,0.01,µS").encode())
    assert read(header).source.sites == ("Fp1", "Fp2", "O1")


def test_a_pause_in_brainvision_is_a_gap(tmp_path):
    markers = ["Stimulus,S  1,100,1,0", "New Segment,,301,1,0,20260102140309000000"]
    assert gaps_of(read(brainvision(tmp_path, signal_uv(), markers=markers))) == {300: 0.0}


def test_truncated_channel_after_channel_is_not_misread(tmp_path):
    header = brainvision(tmp_path, signal_uv(), vectorized=True, DataPoints=1024)
    cut(tmp_path / "a.eeg", 4096)
    with pytest.raises(RestwaveError, match="cannot be told apart"):
        read(header)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"NumberOfChannels": 10**9}, "1,000,000,000 channels"),
        ({"NumberOfChannels": 3}, "lists more channels"),
        ({"NumberOfChannels": 5}, "lacks Ch5"),
        ({"DataPoints": 10**12}, "days of signal"),
        ({"DataPoints": 10}, "do not belong together"),
        ({"SamplingInterval": 0}, "SamplingInterval is 0"),
        ({"DataType": "FREQUENCYDOMAIN"}, "DataType is FREQUENCYDOMAIN"),
    ],
)
def test_a_wrong_brainvision_header_is_refused_by_key(tmp_path, keys, cause):
    with pytest.raises(RestwaveError, match=cause):
        read(brainvision(tmp_path, signal_uv(), **keys))


def test_eeglab_boundaries_are_gaps(tmp_path):
    events = [
        ("rt", 100.0, 0.0),
        ("boundary", 0.5, 9.0),
        ("boundary", 300.5, 512.0),
        ("boundary", 700.5, np.nan),
    ]
    event = np.array(events, [("type", "O"), ("latency", "O"), ("duration", "O")])
    assert gaps_of(read(eeglab(tmp_path, signal_uv(), event=event))) == {300: 2.0, 700: 0.0}


def test_no_window_can_span_two_eeglab_epochs(tmp_path):
    recording = read(eeglab(tmp_path, signal_uv().reshape(4, 2, 512).transpose(0, 2, 1)))
    assert_holds(recording, signal_uv())
    assert (gaps_of(recording), recording.notes) == (
        {512: 0.0},
        ("The data set is cut into 2 epochs of 2 s.",),
    )


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"pnts": 1e12}, "days of signal"),
        ({"pnts": 99.0}, "does not hold 4 channels of 99 samples"),
        ({"srate": "fast"}, "0 samples a second"),
        ({"chanlocs": np.zeros((0, 0))}, "all without a label"),
    ],
)
def test_a_wrong_eeglab_field_is_refused(tmp_path, fields, cause):
    with pytest.raises(RestwaveError, match=cause):
        read(eeglab(tmp_path, signal_uv(), **fields))


def test_other_matlab_files_are_refused(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": signal_uv()})
    with pytest.raises(RestwaveError, match="not an EEGLAB data set"):
        read(tmp_path / "a.mat")


def test_a_variable_that_would_unpack_to_gigabytes_is_refused_unpacked(tmp_path):
    path, packed = eeglab(tmp_path, signal_uv()), zlib.compress(struct.pack("<II", 14, 2**31) + bytes(99))
    path.write_bytes(path.read_bytes()[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(RestwaveError, match="2,048 MiB is over the limit"):
        read(path)
