import json
from pathlib import Path

import numpy as np
import pytest

from restwave_shared.bundle import Library, load_bundle
from restwave_shared.errors import RestwaveError
from restwave_shared.sites import SITES_10_20
from tests.support.signals import power_bundle


def edit_manifest(folder, **changes):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_changed_model_is_refused(tmp_path):
    bundle = power_bundle(tmp_path)
    (tmp_path / "model.onnx").write_bytes(bundle.model + b"\0")
    with pytest.raises(RestwaveError, match="checksum"):
        load_bundle(tmp_path)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"sites": ["Fp1", "T3"]}, "10-10 names"),
        ({"preprocessing": {"band_hz": [1, 70]}}, "between 0 and 64 Hz"),
    ],
)
def test_bad_manifest_names_the_cause(tmp_path, changes, cause):
    power_bundle(tmp_path)
    edit_manifest(tmp_path, **changes)
    with pytest.raises(RestwaveError, match=cause):
        load_bundle(tmp_path)


def test_model_that_does_not_fit_its_manifest_is_refused(tmp_path):
    power_bundle(tmp_path)
    edit_manifest(tmp_path, sites=["Fp1", "Fp2"])
    with pytest.raises(RestwaveError, match=r"\(batch, 2, 1280\)"):
        load_bundle(tmp_path).run(np.ones((1, 2, 1280)))


def test_an_output_that_does_not_fit_the_manifest_is_refused(tmp_path):
    power_bundle(tmp_path)
    edit_manifest(tmp_path, bands=["alpha", "beta"])
    with pytest.raises(RestwaveError, match=r"`contributions` shaped \(1, 2, 19\)"):
        load_bundle(tmp_path).run(np.ones((1, 19, 1280)))


def test_folder_without_a_manifest_is_no_bundle(tmp_path):
    with pytest.raises(RestwaveError, match="not a bundle"):
        load_bundle(tmp_path)
    with pytest.raises(RestwaveError, match="is a file"):
        load_bundle(Path(__file__))


def test_library_picks_a_model_first_and_then_the_most_sites(tmp_path):
    power_bundle(tmp_path / "a", SITES_10_20, name="all")
    power_bundle(tmp_path / "b", ["Fp1", "Fp2"], name="two")
    power_bundle(tmp_path / "c", ["Fp1", "Fp2", "O1"], name="three", withheld="No better than chance.")
    library = Library.in_folders([tmp_path])
    assert library.for_sites([*SITES_10_20, "Oz"]).name == "all"
    assert library.for_sites(["O1", "Fp2", "Fp1"]).name == "two"
    assert library.for_sites(["Cz"]) is None
    with pytest.raises(RestwaveError, match="all, two, three"):
        library.named("other")
