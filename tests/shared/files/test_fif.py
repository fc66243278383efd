import struct

import mne
import numpy as np
import pytest

from restwave_shared.errors import RestwaveError
from restwave_shared.files import ReadOptions
from restwave_shared.files.mne_raw import from_mne
from tests.shared.files.makers import SITES, assert_holds, fif, gaps_of, mne_raw, patch, read, signal_uv


def test_only_channels_typed_eeg_are_taken():
    raw = mne_raw(signal_uv(), kinds=["eog", "eeg", "eeg", "misc"])
    assert_holds(from_mne(raw, ReadOptions()), signal_uv()[1:3], SITES[1:3])


def test_one_bad_channel_is_missing_and_several_are_left_out():
    raw, expected_uv = mne_raw(signal_uv()), signal_uv()
    raw.info["bads"], expected_uv[1] = ["Fp2"], np.nan
    assert_holds(from_mne(raw, ReadOptions()), expected_uv)
    raw.info["bads"] = ["Fp1", "Fp2"]
    assert_holds(from_mne(raw, ReadOptions()), expected_uv[2:], SITES[2:])
    assert np.isfinite(raw.get_data()).all()


def test_bad_spans_and_seams_are_gaps_also_after_cropping():
    raw = mne_raw(signal_uv(8))
    raw.set_annotations(mne.Annotations([2, 4], [0.5, 1], ["BAD_blink", "eyes closed"]))
    joined = mne.concatenate_raws([raw.crop(1), mne_raw(signal_uv(1))], verbose="error")
    recording = from_mne(joined, ReadOptions())
    assert_holds(recording, np.hstack([signal_uv(8)[:, 256:512], signal_uv(8)[:, 640:], signal_uv(1)]))
    assert gaps_of(recording) == {256: 0.5, 1664: 0.0}
    assert recording.notes == ("Left out, as annotated bad: 0.5 s.",)


def test_epochs_are_refused_as_such(tmp_path):
    epochs = mne.make_fixed_length_epochs(mne_raw(signal_uv()), verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    with pytest.raises(RestwaveError, match="epochs or averages"):
        read(tmp_path / "a-epo.fif")


@pytest.fixture
def split(tmp_path):
    (tmp_path / "upload").mkdir()
    path = tmp_path / "upload" / "abc_raw.fif"
    mne_raw(signal_uv(20)).save(path, split_size=2**20 + 60_000, verbose="error")
    assert (path.parent / "abc_raw-1.fif").exists()
    return path


def test_a_split_file_is_read_whole_or_said_to_be_truncated(split):
    assert_holds(read(split), signal_uv(20))
    (split.parent / "abc_raw-1.fif").unlink()
    recording = read(split)
    assert_holds(recording, signal_uv(20)[:, : recording.sample_count])
    assert "truncated" in recording.notes[0]


@pytest.mark.parametrize(
    ("name", "cause"), [(b"../_raw-1.fif", "outside"), (b"./abc_raw.fif", "in a circle")]
)
def test_the_next_part_cannot_be_elsewhere_or_the_file_itself(split, name, cause):
    (split.parent / "abc_raw-1.fif").rename(split.parent.parent / "_raw-1.fif")
    split.write_bytes(split.read_bytes().replace(b"abc_raw-1.fif", name))
    with pytest.raises(RestwaveError, match=cause):
        read(split)


def test_a_tag_that_points_back_is_refused(tmp_path):
    with pytest.raises(RestwaveError, match="damaged at byte 56"):
        read(patch(fif(tmp_path, signal_uv()), 56 + 12, struct.pack(">i", 36)))


def test_a_matrix_larger_than_its_tag_is_refused(tmp_path):
    path = tmp_path / "a_raw.fif"
    mne_raw(signal_uv()).set_eeg_reference(projection=True, verbose="error").save(path, verbose="error")
    assert_holds(read(path), signal_uv())
    path.write_bytes(path.read_bytes().replace(struct.pack(">3i", 4, 1, 2), struct.pack(">3i", 2**30, 1, 2)))
    with pytest.raises(RestwaveError, match="damaged at byte"):
        read(path)


def test_an_absurd_pause_is_refused(tmp_path):
    path, buffer = fif(tmp_path, signal_uv()), struct.pack(">iiii", 300, 4, 4096, 0)
    path.write_bytes(path.read_bytes().replace(buffer, struct.pack(">iiiii", 301, 3, 4, 0, 2**30) + buffer))
    with pytest.raises(RestwaveError, match="a pause of over"):
        read(path)
