import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restwave_shared.errors import RestwaveError
from restwave_shared.files import write_edf
from restwave_shared.recording import Chunk, Recording, Source
from tests.shared.files.makers import SITES, assert_holds, cut, edf, gaps_of, patch, read, signal_uv
from tests.support.signals import recording_of, samples_of, sine_uv

# Where the header's fields are, with four channels and the annotations.
HEADER_SIZE, VARIANT, RECORDS, DURATION, SIGNALS = 184, 192, 236, 244, 252
UNIT, DIGITAL_MINIMUM, SAMPLES_PER_RECORD = (256 + 5 * before for before in (96, 120, 216))


def test_other_channels_are_dropped_and_old_names_understood(tmp_path):
    path = edf(tmp_path, signal_uv(), ["EEG T3-LE", "ECG", "EEG A2-A1", "FP1"])
    assert_holds(read(path), signal_uv()[[0, 3]], ("T7", "Fp1"), atol=0.002)


def test_a_bipolar_montage_is_refused_as_such(tmp_path):
    with pytest.raises(RestwaveError, match="bipolar pairs"):
        read(edf(tmp_path, signal_uv(), ["Fp1-F7", "F7-T7", "T7-P7", "P7-O1"]))


def test_labels_cannot_steer_a_terminal(tmp_path):
    with pytest.raises(RestwaveError, match=r"\?\[2J") as refusal:
        read(patch(edf(tmp_path, signal_uv(), ["a", "b", "c", "d"]), 256, b"\x1b[2J"))
    assert "\x1b" not in str(refusal.value)


def test_each_channel_has_its_own_unit(tmp_path):
    path = edf(tmp_path, signal_uv() / [[1], [1], [1000], [1]], units=["uV", "uV", "mV", ""])
    assert_holds(read(patch(path, UNIT, b"\xb5V")), signal_uv(), atol=0.02)


def test_a_wrong_unit_is_corrected_with_a_note_unless_the_user_insists(tmp_path):
    path = edf(tmp_path, signal_uv(), units=["mV"] * 4)
    assert_holds(read(path), signal_uv(), atol=0.002)
    assert "declared as mV" in read(path).notes[0]
    assert_holds(read(path, units="mV"), signal_uv() * 1000, atol=2)


def test_the_unit_is_judged_from_where_the_signal_begins(tmp_path):
    samples_uv = np.hstack([np.zeros((4, 300 * 256)), signal_uv()])
    assert_holds(read(edf(tmp_path, samples_uv / 1000, units=[""] * 4)), samples_uv, atol=0.01)


def test_person_and_date_fields_are_not_parsed(tmp_path):
    path = patch(edf(tmp_path, signal_uv()), 8, b"X M 31-SEB-19\xff0 Demo_patient_1".ljust(176, b"\xfe"))
    assert_holds(read(path), signal_uv(), atol=0.002)


def test_channels_at_other_rates_are_resampled_in_step(tmp_path):
    rates_hz = [256, 256, 500, 128, 1]
    rows = [5000 + sine_uv(10, 30, 300, rate_hz) for rate_hz in rates_hz]
    recording = read(edf(tmp_path, rows, [*SITES, "Cz"], rates_hz))
    assert (recording.source.sites, recording.source.rate_hz) == (SITES, 256)
    assert len(list(recording.chunks())) > 1
    assert np.abs(samples_of(recording) - rows[0])[:, 30:-30].max() < 0.1
    assert recording.notes == (
        "Left out, as sampled below 80 Hz: Cz.",
        "Resampled to the other channels' 256 Hz: O1, O2.",
    )


def with_onsets(path, onsets):
    record_bytes = (path.stat().st_size - 256 * 6) // len(onsets)
    for record, onset in enumerate(onsets):
        patch(path, 256 * 6 + record * record_bytes + 4 * 512, f"{onset}\x14\x14\0".encode())
    return patch(path, VARIANT, b"EDF+D")


@pytest.mark.parametrize(
    ("onsets", "gaps"),
    [
        (["+0", "+1", "+7.5", "+8.5"], {512: 5.5}),
        (["+0.25", "+1.25", "+2.251", "+3.25"], {}),
        (["+9", "+10", "+0", "+1"], {512: 0.0}),
        (["+0", "+1", "+2", "+99999999999"], {768: 0.0}),
    ],
)
def test_discontinuous_files_keep_their_gaps(tmp_path, onsets, gaps):
    recording = read(with_onsets(edf(tmp_path, signal_uv()), onsets))
    assert gaps_of(recording) == gaps
    assert_holds(recording, signal_uv(), atol=0.002)


def test_a_discontinuous_record_without_a_time_is_refused(tmp_path):
    with pytest.raises(RestwaveError, match="Record 3 does not say when it starts"):
        read(with_onsets(edf(tmp_path, signal_uv()), ["+0", "+1", "??", "+3"]))


@pytest.mark.parametrize(
    ("offset", "field", "cause"),
    [
        (RECORDS, b"99999999", "1,157.4 days of signal; Restwave reads up to 7"),
        (SIGNALS, b"9999", "9,999 channels"),
        (SAMPLES_PER_RECORD, b"99999999", r"records of [\d,]+ bytes"),
        (DURATION, b"0.000001", "samples a second"),
        (DURATION, b"0       ", "record duration is 0"),
        (DURATION, b"soon    ", "record duration is “soon”"),
        (HEADER_SIZE, b"1024    ", "where the samples begin"),
    ],
)
def test_an_absurd_header_is_refused_by_field(tmp_path, offset, field, cause):
    with pytest.raises(RestwaveError, match=cause):
        read(patch(edf(tmp_path, signal_uv()), offset, field))


@pytest.mark.parametrize(
    ("size", "cause"), [(700, "within its header"), (1600, "before its first whole record")]
)
def test_a_file_cut_before_any_record_says_where(tmp_path, size, cause):
    with pytest.raises(RestwaveError, match=cause):
        read(cut(edf(tmp_path, signal_uv()), size))


def test_a_file_that_was_never_closed_is_read_to_its_end(tmp_path):
    recording = read(patch(edf(tmp_path, signal_uv()), RECORDS, b"-1      "))
    assert (recording.sample_count, recording.notes) == (1024, ())


def test_records_beyond_the_promised_ones_are_mentioned(tmp_path):
    recording = read(patch(edf(tmp_path, signal_uv()), RECORDS, b"3       "))
    assert recording.sample_count == 768
    assert "1 more were not" in recording.notes[0]


def test_a_channel_that_cannot_be_scaled_is_left_out_naming_the_field(tmp_path):
    recording = read(patch(edf(tmp_path, signal_uv()), DIGITAL_MINIMUM, b"32767   "))
    assert_holds(recording, signal_uv()[1:], SITES[1:], atol=0.002)
    assert "Fp1" in recording.notes[0]
    assert "digital minimum and digital maximum are both 32767" in recording.notes[0]


@given(
    stretches=st.lists(
        st.tuples(st.integers(1, 600), st.sampled_from([0.0, 0.004, 0.3, 75.0])), min_size=1, max_size=4
    ),
    rate_hz=st.sampled_from([128, 250, 255.98, 173.61]),
    suffix=st.sampled_from([".edf", ".bdf"]),
    simulated=st.booleans(),
)
def test_what_is_written_is_read_back(tmp_path_factory, stretches, rate_hz, suffix, simulated):
    samples_uv = signal_uv(sum(count for count, _ in stretches), rate_hz=1)
    samples_uv += [[0], [61_000], [-4200], [0]]
    samples_uv[0, ::97], samples_uv[3] = np.nan, np.nan
    pieces = np.split(samples_uv, np.cumsum([count for count, _ in stretches])[:-1], axis=1)
    chunks = [Chunk(piece, stretches[at][1] if at else None) for at, piece in enumerate(pieces)]
    source = Source(SITES, rate_hz, 50.0, (-187_500.0, 187_500.0))
    written = Recording(source, samples_uv.shape[1], lambda: iter(chunks), simulated=simulated)
    path = tmp_path_factory.getbasetemp() / f"round-trip{suffix}"
    write_edf(written, path)
    recording = read(path)
    assert_holds(recording, samples_uv, rate_hz=rate_hz, atol=0.002)
    assert (recording.source, recording.simulated, recording.notes) == (source, simulated, ())
    assert gaps_of(recording) == gaps_of(written)


def test_other_tools_read_what_is_written_and_find_no_person_in_it(tmp_path):
    write_edf(recording_of(signal_uv(), SITES), tmp_path / "a.edf")
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", infer_types=True, verbose="error")
    assert (tuple(raw.ch_names), raw.info["sfreq"]) == (SITES, 256)
    np.testing.assert_allclose(raw.get_data() * 1e6, signal_uv(), atol=0.002)
    header = edfio.read_edf(tmp_path / "a.edf")
    assert header.is_continuous
    assert header.local_patient_identification == "X X X X"
    assert header.local_recording_identification == "Startdate X X X X"


def test_writing_says_why_it_cannot(tmp_path):
    with pytest.raises(RestwaveError, match="no samples"):
        write_edf(recording_of(np.zeros((4, 0)), SITES), tmp_path / "a.edf")
    with pytest.raises(RestwaveError, match="cannot be written: No such file"):
        write_edf(recording_of(signal_uv(), SITES), tmp_path / "absent" / "a.edf")
