import numpy as np
import pytest

from restwave_shared.errors import RestwaveError
from restwave_shared.units import Scale, choose_scale, parse_unit
from tests.support.signals import eeg_uv


@pytest.mark.parametrize(
    ("text", "unit"),
    [("microvolts", "µV"), ("uV", "µV"), ("μV", "µV"), ("MV", "mV"), ("Volts", "V"), ("0", "V"), ("g", None)],
)
def test_unit_spellings(text, unit):
    assert parse_unit(text) == unit


def test_true_declaration_needs_no_note_whatever_the_offset():
    assert choose_scale(eeg_uv(4) + 61_000, 256, "microvolts") == Scale(1.0)


@pytest.mark.parametrize("declared", ["microvolts", None])
@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e6])
def test_size_of_the_signal_overrules_a_wrong_or_missing_unit(declared, factor):
    scale = choose_scale(eeg_uv(4) / factor, 256, declared)
    assert scale.uv_per_unit == factor
    assert "--units" in scale.note


def test_user_overrules_the_size():
    assert choose_scale(eeg_uv(4), 256, "uV", override="mV") == Scale(1e3)
    with pytest.raises(RestwaveError, match="furlongs"):
        choose_scale(eeg_uv(4), 256, None, override="furlongs")


@pytest.mark.parametrize("samples", [np.zeros((2, 512)), np.full((2, 512), np.nan), np.zeros((2, 0))])
def test_declared_unit_stands_where_there_is_no_signal(samples):
    assert choose_scale(samples, 256, "V") == Scale(1e6)
