"""What holds for every format."""

import os
import pickle
import tracemalloc

import numpy as np
import pytest

from restwave_shared.errors import RestwaveError
from restwave_shared.files import ReadOptions, channel_labels
from restwave_shared.files.limits import BLOCK_SAMPLES
from tests.shared.files.makers import MAKERS, SITES, assert_holds, csv, gaps_of, read, signal_uv

every_format = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


@every_format
def test_a_file_gives_back_its_samples_each_time(tmp_path, make):
    path = make(tmp_path, signal_uv())
    recording = read(path)
    for _ in range(2):
        assert_holds(recording, signal_uv(), atol=0.002)
    assert (recording.notes, gaps_of(recording), recording.simulated) == ((), {}, False)
    assert channel_labels(path) == SITES


@every_format
def test_options_overrule_the_file(tmp_path, make):
    options = {"channels": ("O2", None, "Cz", None), "rate_hz": 200, "mains_hz": 60}
    recording = read(make(tmp_path, signal_uv()), **options)
    assert_holds(recording, signal_uv()[[0, 2]], ("O2", "Cz"), 200, atol=0.002)
    assert recording.source.mains_hz == 60
    assert ["--rate made that 200" in note for note in recording.notes] == [True]


@pytest.mark.parametrize("name", ["edf", "brainvision", "eeglab", "eeglab fdt", "fif"])
def test_a_long_file_comes_in_blocks(tmp_path, name):
    samples_uv = signal_uv(260)
    recording = read(MAKERS[name](tmp_path, samples_uv))
    assert max(chunk.samples_uv.size for chunk in recording.chunks()) <= BLOCK_SAMPLES < samples_uv.size
    assert_holds(recording, samples_uv, atol=0.002)


@pytest.mark.parametrize("name", ["edf", "bdf", "brainvision", "eeglab fdt", "fif", "xdf", "csv"])
def test_a_truncated_file_gives_its_whole_records_and_says_so(tmp_path, name):
    path = MAKERS[name](tmp_path, signal_uv())
    data = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    os.truncate(data, data.stat().st_size * 2 // 3 // 8 * 8 + 3)
    recording = read(path)
    assert 512 <= recording.sample_count < 700
    assert_holds(recording, signal_uv()[:, : recording.sample_count], atol=0.002)
    assert ["truncated" in note for note in recording.notes] == [True]


@pytest.mark.parametrize("name", ["edf", "eeglab", "fif", "xdf", "csv"])
def test_content_decides_the_format_not_the_name(tmp_path, name):
    path = MAKERS[name](tmp_path, signal_uv()).rename(tmp_path / "upload.dat")
    assert_holds(read(path), signal_uv(), atol=0.002)


@every_format
def test_damage_gives_a_recording_or_a_message(tmp_path, make):
    """Any other exception, a warning, a hang or a large allocation fails."""
    path = make(tmp_path, signal_uv(2 if make is not csv else 0.2))
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    read(path)
    tracemalloc.start()
    try:
        for _ in range(int(os.environ.get("RESTWAVE_TEST_CORRUPTIONS", "40"))):
            path.write_bytes(_damaged(whole, random))
            try:
                recording = read(path)
                assert (
                    sum(chunk.samples_uv.shape[1] for chunk in recording.chunks()) == recording.sample_count
                )
            except RestwaveError:
                refused += 1
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert refused
    assert peak_bytes < 200e6


def _damaged(whole, random):
    content = bytearray(whole)
    extremes = [
        b"\xff" * 4,
        b"\x7f\xff\xff\x7f",
        b"\0" * 4,
        b"\0\0\0\x01",
        b"99999999",
        b"-1      ",
        b"1e308",
        b"nan ",
    ]
    for _ in range(random.integers(1, 4)):
        # Mostly in the header, where one byte decides most.
        at = random.integers(min(len(content), 1600) if random.random() < 0.8 else len(content))
        harm = random.integers(8)
        if harm < 3:
            content[at] = random.integers(256)
        elif harm < 7:
            extreme = extremes[random.integers(len(extremes))]
            content[at // 4 * 4 : at // 4 * 4 + len(extreme)] = extreme
        else:
            del content[at + 1 :]
    return content


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_a_pickle_is_not_loaded(tmp_path):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(Trap(str(tmp_path / "sprung"))))
    with pytest.raises(RestwaveError):
        read(tmp_path / "a.pkl")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.edf", b"", "empty"),
        ("a.edf", b"<html>Not found</html>", "named .edf, but does not begin as such"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.xlsx", b"PK\x03\x04rest", "save the sheet as CSV"),
        ("a.csv.gz", b"\x1f\x8brest", "gzip"),
        ("a.eeg", b"\1\2\3", "only with the .vhdr file"),
        ("a.bin", bytes(range(256)), "no format that Restwave reads"),
        ("a.txt", b"Dear diary,\nnothing today.\n", "no rows of numbers"),
        ("a.set", b"MATLAB 7.3 MAT-file".ljust(600), "HDF5"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RestwaveError, match=cause):
        read(tmp_path / name)


def test_what_is_not_a_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {"pipe": "a pipe", ".": "a folder", "absent.edf": "No such file"}.items():
        with pytest.raises(RestwaveError, match=cause):
            read(tmp_path / name)


@every_format
def test_a_file_that_vanishes_gives_a_message_or_was_already_loaded(tmp_path, make):
    recording = read(make(tmp_path, signal_uv()))
    for file in tmp_path.iterdir():
        file.unlink()
    try:
        count = sum(chunk.samples_uv.shape[1] for chunk in recording.chunks())
    except RestwaveError:
        return
    assert count == recording.sample_count


@pytest.mark.parametrize(
    ("option", "flag"),
    [
        ({"units": "kg"}, "--units"),
        ({"rate_hz": 0}, "--rate"),
        ({"rate_hz": np.nan}, "--rate"),
        ({"mains_hz": 55}, "--mains"),
    ],
)
def test_a_bad_option_is_named(option, flag):
    with pytest.raises(RestwaveError, match=flag):
        ReadOptions(**option)


def test_the_wrong_number_of_channels_lists_those_there_are(tmp_path):
    with pytest.raises(RestwaveError, match=r"2 entries, but the file has 4 channels \(Fp1, Fp2, O1, O2\)"):
        read(MAKERS["edf"](tmp_path, signal_uv()), channels=("O1", "O2"))
