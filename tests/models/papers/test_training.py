from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from restwave_models.method import Run
from restwave_models.networks.training import hold_back
from restwave_models.recipe import recipe_for
from restwave_shared.errors import RestwaveError
from tests.models.papers.cohort import windows_for

QUICK = {"height": 20, "width": 20, "epochs": 3, "batch_size": 4}


class Stopped(Exception):
    pass


def fitted(run, relabel=lambda windows: windows, **changes):
    method = recipe_for("depcap-cnn", options=QUICK | changes).build()
    windows = windows_for(method, range(6), each=2)
    method.fit(relabel(windows), run)
    return method, method.predict(windows)["logit"]


def test_the_seed_alone_decides_the_result():
    before = torch.get_rng_state()
    _, first = fitted(Run(seed=1))
    assert torch.equal(before, torch.get_rng_state())
    torch.rand(3)
    np.testing.assert_array_equal(fitted(Run(seed=1))[1], first)
    assert not np.allclose(fitted(Run(seed=2))[1], first)


def test_a_stopped_ensemble_resumes_to_the_same_result(tmp_path):
    def stop(share):
        if share > 0.6:
            raise Stopped

    run, shares = Run(device="cpu", checkpoint=tmp_path / "state"), []
    with pytest.raises(Stopped):
        fitted(replace(run, progress=stop), members=2)
    _, resumed = fitted(replace(run, progress=shares.append), members=2)
    np.testing.assert_array_equal(resumed, fitted(Run(device="cpu"), members=2)[1])
    assert shares == pytest.approx([3 / 6, 5 / 6, 1, 1])
    assert not np.allclose(resumed[:, 0], resumed[:, 1])


def test_training_stops_when_held_back_people_get_worse_and_keeps_the_best_epoch():
    def against_the_held_back(windows):
        _, held = hold_back(windows.people, windows.labels, 0.2, seed=0)
        features = windows.features.copy()
        features[held] = features[held[::-1]]
        assert (windows.labels[held] != windows.labels[held[::-1]]).all()
        return replace(windows, features=features)

    run = Run(device="cpu")
    method, stopped = fitted(run, against_the_held_back, epochs=30, patience=2, dropout=0)
    best_epochs = len(method.losses[0]) - 2
    assert best_epochs < 10
    np.testing.assert_array_equal(
        stopped, fitted(run, against_the_held_back, epochs=best_epochs, dropout=0)[1]
    )


@given(st.lists(st.integers(0, 11), min_size=1, max_size=60), st.floats(0.01, 0.5), st.integers(0, 99))
def test_held_back_people_are_never_learned_from(people, share, seed):
    people = np.array(people)
    learning, validation = hold_back(people, people % 2, share, seed)
    assert sorted([*learning, *validation]) == list(range(len(people)))
    assert not set(people[learning]) & set(people[validation])
    assert set(people[learning] % 2) == set(people % 2)
    enough = min(len(set(people[people % 2 == label])) for label in (0, 1)) >= 2
    assert set(people[validation] % 2) == ({0, 1} if enough else set())


@pytest.mark.parametrize("device", ["abacus", "cuda:99"])
def test_a_missing_device_is_named(device):
    with pytest.raises(RestwaveError, match=f"device {device}"):
        fitted(Run(device=device))


def test_divergence_is_reported():
    with pytest.raises(RestwaveError, match="learning_rate"):
        fitted(Run(), learning_rate=1e12)


@pytest.mark.parametrize("content", [b"", b"half a file"])
def test_a_damaged_checkpoint_is_named(tmp_path, content):
    (tmp_path / "state").write_bytes(content)
    with pytest.raises(RestwaveError, match="state is damaged"):
        fitted(Run(checkpoint=tmp_path / "state"))
