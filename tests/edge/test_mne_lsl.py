"""A source that we did not write. It plays at the speed of life, so this takes half a minute."""

import mne
import pytest
from mne_lsl.player import PlayerLSL

from restwave_shared.files import read_recording
from restwave_shared.scoring.session import score_recording
from tests.support.environment import eventually
from tests.support.signals import recording_of, samples_of


class PatientPlayer(PlayerLSL):
    """MNE-LSL's player starts at once. This one waits to be heard, so that no sample is missed."""

    def _stream(self):
        if self._start_idx == 0:
            eventually(lambda: self._outlet.has_consumers)
        super()._stream()


def test_mne_lsls_player_gives_the_score_of_the_file(device, library, eeg_data):
    path = eeg_data / "husm" / "MDD S2 EO.edf"
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    with device() as agent, mne.use_log_level("error"), PatientPlayer(raw, chunk_size=64, n_repeat=1):
        ended = agent.ended()
    file = read_recording(path)
    start = recording_of(samples_of(file)[:, : 30 * 256], file.source.sites)
    expected, _ = score_recording(start, library.for_sites(file.source.sites))
    assert (ended.session.headset, ended.result.windows) == ("mne-lsl", expected.windows)
    assert expected.score is not None
    assert ended.result.score == pytest.approx(expected.score, abs=1e-3)
