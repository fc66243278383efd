import json
import subprocess
import sys

import mne
import numpy as np
import pytest

import restwave
from tests.shared.files.makers import mne_raw
from tests.support.signals import eeg_uv, power_bundle


def test_importing_restwave_loads_nothing_heavy():
    code = "import sys, restwave, restwave._cli; print({'numpy', 'pydantic', 'mne'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_only_the_documented_names_are_exported():
    assert {name: getattr(restwave, name).__name__ for name in restwave.__all__} == {
        name: name for name in ("Analysis", "RestwaveError", "analyze")
    }
    assert not hasattr(restwave, "analyze_recording")


def test_a_path_and_mnes_reading_of_it_give_the_same_result(simulated_edf):
    raw = mne.io.read_raw_edf(simulated_edf, preload=True, verbose="error")
    before = raw.get_data()
    from_path, from_raw = restwave.analyze(simulated_edf), restwave.analyze(raw)
    assert from_raw.score == pytest.approx(from_path.score, abs=1e-6)
    assert (from_raw.status, from_raw.windows, from_raw.sites) == (
        from_path.status,
        from_path.windows,
        from_path.sites,
    )
    assert (from_raw.file, from_path.file, len(from_raw.by_window)) == (None, str(simulated_edf), 4)
    np.testing.assert_array_equal(raw.get_data(), before)


def test_a_raw_that_holds_microvolts_by_mistake_is_noticed(tmp_path):
    samples_uv = eeg_uv(30, sites=("O1", "O2", "Cz"))
    power_bundle(tmp_path, ["O1", "Cz"], bias=3)
    analysis = restwave.analyze(mne_raw(samples_uv * 1e6, "abc"), channels=["O1", None, "cz"], model=tmp_path)
    assert (analysis.indication, analysis.sites) == ("elevated", ("O1", "Cz"))
    assert "size of EEG in µV" in analysis.notes[0]


def test_to_dict_is_plain_json_with_every_attribute_but_the_windows(simulated_edf):
    analysis = restwave.analyze(simulated_edf)
    plain = analysis.to_dict()
    assert json.loads(json.dumps(plain, allow_nan=False)) == plain
    assert {name for name in vars(analysis) if name[0] != "_"} - plain.keys() == {"by_window"}


def test_wrong_input_raises(tmp_path, simulated_edf):
    with pytest.raises(restwave.RestwaveError, match="No such file"):
        restwave.analyze(tmp_path / "absent.edf")
    with pytest.raises(restwave.RestwaveError, match="no bundle called absent"):
        restwave.analyze(simulated_edf, model="absent")
    with pytest.raises(TypeError, match="not ndarray"):
        restwave.analyze(np.zeros((19, 1000)))
