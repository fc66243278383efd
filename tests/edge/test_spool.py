import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from restwave_edge.storage import spool
from restwave_edge.storage.state import open_state
from restwave_shared.messages import decode_up
from restwave_shared.recording import Chunk
from tests.edge.rig import begin_session, fake_pairing
from tests.support.signals import samples_of

SECOND_BYTES = 19 * 256 * 4


def record(state, samples_uv):
    session = begin_session(state)
    for second in np.split(samples_uv, samples_uv.shape[1] // 256, axis=1):
        session.push(Chunk(second))
    return session.end("stopped").session_id


def results(state, pairing):
    messages = map(decode_up, state.outbox.due(pairing.id, (), 1000).values())
    return [each.session.id for each in messages if each.type == "session_ended" and each.result]


def test_without_consent_no_sample_touches_the_disk(folder, eeg):
    with open_state(folder) as state:
        pairing = fake_pairing(state, cloud_scoring=True)
        session_id = record(state, eeg)
        assert results(state, pairing) == [session_id]
    assert not (folder / "raw").exists()


def test_the_oldest_raw_eeg_makes_way_and_its_result_is_sent_instead(folder, eeg):
    with open_state(folder, raw_limit_bytes=200 * SECOND_BYTES) as state:
        pairing = fake_pairing(state, upload_raw=True, cloud_scoring=True)
        first, *later = (record(state, eeg) for _ in range(3))
        assert [each.session_id for each in state.spool.waiting()] == later
        assert state.spool.size_bytes() <= 200 * SECOND_BYTES
        assert results(state, pairing) == [first]


@pytest.mark.parametrize("trouble", ["too long", "little room", "unwritable"])
def test_a_session_whose_samples_cannot_be_kept_still_has_its_result(folder, eeg, monkeypatch, trouble):
    with open_state(folder) as state:
        if trouble == "too long":
            monkeypatch.setattr(spool, "SESSION_LIMIT_BYTES", 40 * SECOND_BYTES)
        elif trouble == "little room":
            monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
        else:
            (folder / "raw").touch()
        pairing = fake_pairing(state, upload_raw=True, cloud_scoring=True)
        session_id = record(state, eeg)
        assert (state.spool.waiting(), state.spool.size_bytes()) == ([], 0)
        assert results(state, pairing) == [session_id]
        assert state.outbox.backlog(pairing.id) == 1 + 11


def test_a_file_cut_by_a_power_loss_yields_its_whole_chunks_and_strays_are_removed(folder, eeg):
    with open_state(folder) as state:
        pairing = fake_pairing(state, upload_raw=True, cloud_scoring=True)
        cut, missing = record(state, eeg[:, : 3 * 256]), record(state, eeg[:, :256])
        path = folder / "raw" / f"{cut}.f32"
        path.write_bytes(path.read_bytes()[:-7])
        (folder / "raw" / f"{missing}.f32").rename(folder / "raw" / "stray.edf")
        state.spool.tidy()
        np.testing.assert_allclose(samples_of(state.spool.recording(cut)), eeg[:, : 2 * 256], atol=1e-4)
        assert list((folder / "raw").iterdir()) == [path]
        assert results(state, pairing) == [missing]
