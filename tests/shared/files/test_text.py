import datetime
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restwave_shared.errors import RestwaveError
from tests.shared.files.makers import SITES, assert_holds, gaps_of, read, signal_uv, table, text_file

UV = signal_uv(3)
CLEAN = table(UV)
BARE = table(UV, "Fp1,Fp2,O1,O2", None)
LINES = CLEAN.splitlines(keepends=True)
MUSE = ("TP9", "AF7", "AF8", "TP10")


def clock(seconds, start="2026-01-02T14:03:09+00:00"):
    moment = datetime.datetime.fromisoformat(start) + datetime.timedelta(seconds=seconds)
    return moment.isoformat(" ", "milliseconds")[:-6]


def with_line(number, line):
    return "".join([*LINES[: number - 1], line + "\n", *LINES[number:]])


def numbered(text, heading=""):
    """As pandas writes an index. With no heading at all, as R writes row names."""
    header, *rows = text.splitlines(keepends=True)
    return heading + header + "".join(f"{at},{row}" for at, row in enumerate(rows))


SAME = {
    "tabs": table(UV, sep="\t"),
    "spaces": table(UV, "time (s),Fp1 (uV),Fp2,O1,O2", sep="   "),
    "bars": table(UV, sep=" | "),
    "semicolons and decimal commas": "sep=;\n" + table(UV, sep=";").replace(".", ","),
    "tabs and decimal commas": table(UV, sep="\t").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "each row one quoted cell": re.sub(r"(.+)", r'"\1"', CLEAN),
    "carriage returns only": CLEAN.replace("\n", "\r"),
    "a title": "Resting EEG, eyes closed\nReference,Cz\n2026\nAge,40,,,\n\n" + CLEAN,
    "a commented header": "# " + CLEAN,
    "comments between rows": CLEAN.replace(LINES[9], "# eyes closed, 1, 2, 3, 4\n" + LINES[9]),
    "blank rows": CLEAN.replace(LINES[9], "\n,,,,\n \n" + LINES[9]) + "\n\n",
    "empty columns": re.sub(r"(.+)", r",\1,,", CLEAN),
    "another letter case": table(UV, "TIME, fp1, FP2, EEG o1 ,O2-Ref"),
    "a row of units": CLEAN.replace("O2\n", "O2\ns,µV,µV,µV,µV\n"),
    "a second row of words": CLEAN.replace("O2\n", "O2\n-,left,right,left,right\n"),
    "units in the header": table(UV / [[1], [1e3], [1e6], [1]], "t,Fp1 [µV],Fp2 (mV),O1_V,O2/uV", number=str),
    "undeclared volts": table(UV / 1e6, number="{:.6E}".format),
    "undeclared millivolts": table(UV / 1e3, number="{:.5f}".format),
    "typographic minus": CLEAN.replace("-", "−"),
    "milliseconds": table(UV, time=lambda s: f"{1000 * s:.2f}"),
    "milliseconds with thousands": table(
        UV, "Time (ms),Fp1,Fp2,O1,O2", lambda s: f"{1000 * s:,.0f}", sep="\t"
    ),
    "Unix milliseconds": table(UV, time=lambda s: f"{1.7e12 + 1000 * s:.0f}"),
    "dates past midnight": table(UV, time=lambda s: clock(s, "2026-01-02T23:59:59+00:00")),
    "minutes and seconds past the hour": table(UV, time=lambda s: clock(s, "2026-01-02T10:59:59+00:00")[14:]),
    "an index column": numbered(CLEAN, ","),
    "row names": numbered(CLEAN),
    "row names between spaces": numbered(CLEAN).replace(",", " "),
    "an index of seconds": CLEAN.removeprefix("time"),
    "an index of dates": table(UV, ",Fp1,Fp2,O1,O2", clock),
    "NumPy's header": "# " + table(UV, sep=" "),
    "a column of remarks": CLEAN.replace("O2\n", "O2,Remark\n").replace(
        LINES[9], LINES[9][:-1] + ',"a, b"\n'
    ),
    "the rate in a comment": "# Sampling rate: 256 Hz\n" + BARE,
    "a footer": CLEAN + "End of recording\n",
    "a row of totals": CLEAN + "Total,1,2,3,4\n",
    "zeros after a power cut": CLEAN + "\0" * 4096,
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, text):
    recording = read(text_file(tmp_path, text))
    assert_holds(recording, UV, atol=1e-6)
    assert gaps_of(recording) == {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    text = "Température du café\r\n" + table(UV, "time,Fp1 (µV),Fp2,O1,O2").replace("\n", "\r\n")
    assert_holds(read(text_file(tmp_path, text, encoding)), UV)


@given(
    order=st.permutations(range(5)),
    marks=st.sampled_from(
        [
            (",", ".", ""),
            (";", ",", ""),
            (";", ",", "."),
            ("\t", ".", ","),
            (";", ".", "'"),
            ("\t", ",", "\xa0"),
        ]
    ),
    offset_uv=st.sampled_from([0, 990, 61_000]),
    decimals=st.sampled_from([2, 3, 6]),
)
def test_any_column_order_in_any_locale(tmp_path_factory, order, marks, offset_uv, decimals):
    sep, decimal, group = marks
    names, values = ["time", *SITES], np.vstack([np.arange(300) / 128, UV[:, :300] + offset_uv])
    local = str.maketrans({".": decimal, ",": group})
    header = ",".join(names[at] for at in order)
    text = table(
        values[order],
        header,
        None,
        lambda v: f"{v:,.{max(decimals, 3 * (0 <= v < 3))}f}".translate(local),
        sep,
    )
    rows = [at for at in order if at]
    recording = read(text_file(tmp_path_factory.getbasetemp(), text))
    assert_holds(recording, values[rows], [names[at] for at in rows], 128)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "12..5"])
def test_a_missing_or_garbled_cell_is_one_missing_sample(tmp_path, cell):
    lines = BARE.splitlines()
    lines[10], expected_uv = cell + lines[10][lines[10].index(",") :], UV.copy()
    expected_uv[0, 9] = np.nan
    recording = read(text_file(tmp_path, "\n".join(lines)), rate_hz=256)
    assert_holds(recording, expected_uv)
    assert any("line 11, under Fp1" in note for note in recording.notes) == (cell in ("#DIV/0!", "12..5"))


@pytest.mark.parametrize("lost", range(2, len(LINES[-1])))
def test_a_last_row_that_is_cut_anywhere_is_left_out(tmp_path, lost):
    recording = read(text_file(tmp_path, "".join(LINES[:40] + LINES[-1:])[:-lost]))
    assert_holds(recording, UV[:, :39])
    assert recording.notes == ("The file is truncated within line 41, which was left out.",)


def test_deleted_rows_leave_a_gap(tmp_path):
    recording = read(text_file(tmp_path, "".join(LINES[:301] + LINES[429:])))
    assert gaps_of(recording) == {300: pytest.approx(0.5, abs=0.001)}


def test_row_names_do_not_shift_the_channels_when_the_last_column_is_empty(tmp_path):
    text = numbered(BARE.replace("\n", ",\n").replace("O2,", "O2,Remark"))
    assert_holds(read(text_file(tmp_path, text), rate_hz=256), UV)


def test_milliseconds_and_a_comma_after_each_row_are_not_taken_for_row_names(tmp_path):
    text = table(UV, "time (ms),Fp1,Fp2,O1,O2", lambda s: f"{256 * s:.0f}").replace("\n", ",\n")
    assert_holds(read(text_file(tmp_path, text.replace("O2,", "O2"))), UV, rate_hz=1000)


@pytest.mark.parametrize(("how", "gap_s"), [("empty", 0), ("empty with index", 0.5), ("deleted", 0.5)])
def test_rows_without_samples_are_a_gap_also_without_times(tmp_path, how, gap_s):
    lines = BARE.splitlines(keepends=True)
    lines[301:429] = [",,,\n"] * 128
    text = "".join(lines) if how == "empty" else numbered("".join(lines), ",")
    text = re.sub(r"\d+,,,,\n", "", text) if how == "deleted" else text
    recording = read(text_file(tmp_path, text), rate_hz=256)
    assert_holds(recording, np.delete(UV, slice(300, 428), axis=1))
    assert gaps_of(recording) == {300: gap_s}


def test_the_index_of_thinned_out_rows_gives_no_rate(tmp_path):
    header, *rows = numbered(BARE, ",").splitlines(keepends=True)
    with pytest.raises(RestwaveError, match="rate is unknown"):
        read(text_file(tmp_path, header + "".join(rows[::2])))


def test_joined_files_have_a_gap_between_them(tmp_path):
    part = "\ufeff" + BARE
    recording = read(text_file(tmp_path, part + part), rate_hz=256)
    assert_holds(recording, np.hstack([UV, UV]))
    assert gaps_of(recording) == {768: 0.0}


REFUSED = {
    "no time": (BARE, "no column headed “time”.*--rate"),
    "no header": (table(UV, "", None), r"\(column 1, .*--channels"),
    "no sites": (table(UV, "time,Ch1,Ch2,Ch3,Ch4"), r"4 channels \(Ch1, Ch2, Ch3, Ch4\)"),
    "a site twice": (table(UV, "time,T3,T7,O1,O2"), "More than one channel is labelled T7"),
    "minutes only": (
        table(UV, time=lambda s: "2/1/2026 14:03"),
        "time holds no numbers or times with seconds",
    ),
    "commas for both jobs": (CLEAN.replace(".", ","), "Line 2 has 10 cells, but there are 5 columns"),
    "one row too long": (with_line(40, "0.1484,1,2,3,4,5"), "Line 40 has 6 cells"),
    "a heading too many": (table(UV, "time,Cz,Fp1,Fp2,O1,O2"), "header has 6 columns, but the rows"),
    "thousands or decimals": ("Fp1;Fp2\n" + "1,234;990\n" * 9, "unclear whether 1,234"),
    "accountants' negatives": (re.sub(r"-([\d.]+)", r"(\1)", CLEAN), r"cells are not numbers.*on line \d+"),
    "another table below": (CLEAN + table(UV, "time,O2,O1,Fp2,Fp1"), "Line 770 is a second header"),
    "transposed": (
        "".join(f"{site},{','.join(map(str, row))}\n" for site, row in zip(SITES, UV, strict=True)),
        "transpose",
    ),
    "digits without end": ("1" * 60_000 + "x" + " " * 4000 + "(\n" + "_" * 60_000, "no rows of numbers"),
    "one endless line": ("1.5," * 20_000, "Line 1 is over"),
}


@pytest.mark.parametrize(("text", "cause"), REFUSED.values(), ids=REFUSED)
def test_an_ambiguous_file_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(RestwaveError, match=cause):
        read(text_file(tmp_path, text))


@pytest.mark.parametrize("sep", [",", " "])
def test_bare_numbers_are_read_once_sites_and_rate_are_given(tmp_path, sep):
    assert_holds(read(text_file(tmp_path, table(UV, "", None, sep=sep)), channels=SITES, rate_hz=256), UV)


@pytest.mark.parametrize("decimal", [".", ","])
def test_a_single_column(tmp_path, decimal):
    text = table(UV[:1], "Cz", None).replace(".", decimal)
    assert_holds(read(text_file(tmp_path, text), rate_hz=256), UV[:1], ["Cz"])


@pytest.mark.parametrize("channels", [SITES, (None, *SITES)])
def test_channels_may_count_the_time_column_or_not(tmp_path, channels):
    assert_holds(read(text_file(tmp_path, table(UV, "time,a,b,c,d")), channels=channels), UV)


def test_muselsl(tmp_path):
    header = "timestamps,TP9,AF7,AF8,TP10,Right AUX"
    text = table(np.vstack([UV, UV[0]]), header, lambda s: f"{1.7e9 + s + s * 256 // 12 % 2 * 0.012:.3f}")
    recording = read(text_file(tmp_path, text))
    assert_holds(recording, UV, MUSE)
    assert gaps_of(recording) == {}


def mind_monitor(stamp):
    lines = ["TimeStamp,Delta_TP9,Alpha_AF7,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,HSI_TP9,Elements"]
    for at, row in enumerate(UV.T + 800):
        lines.append(f"{clock(stamp(at))},0.7,0.3,{','.join(map(str, row))},811.2,1.0")
        lines += [f"{clock(stamp(at))},,,,,,,,,/muse/elements/blink"] * (at % 100 == 0)
    return "\n".join(lines)


def test_mind_monitor_at_full_rate(tmp_path):
    recording = read(text_file(tmp_path, mind_monitor(lambda at: at // 12 * 12 / 256)))
    assert_holds(recording, UV + 800, MUSE)
    assert (gaps_of(recording), recording.notes) == ({}, ())


def test_mind_monitor_at_one_sample_a_second_names_the_setting(tmp_path):
    with pytest.raises(RestwaveError, match=r"1 raw samples a second, which is too slow.*Constant"):
        read(text_file(tmp_path, mind_monitor(lambda at: at * 1.002)))


@pytest.mark.parametrize("layout", ["version 6", "version 4", "version 2"])
def test_openbci_sites_are_never_guessed(tmp_path, layout):
    samples_uv = signal_uv(3, 8, 250) + 61_000
    lines = [
        "%OpenBCI Raw EEG Data",
        *["%Number of channels = 8"] * (layout != "version 2"),
        "%Sample Rate = 250.0 Hz",
    ]
    if layout == "version 6":
        inputs = ", ".join(f"EXG Channel {at}" for at in range(8))
        lines.append(
            f"Sample Index, {inputs}, Accel Channel 0, Other, Other, Timestamp (Formatted), Timestamp"
        )
    for at, row in enumerate(samples_uv.T):
        times = (
            "" if layout == "version 2" else f", {clock(at // 2 / 125)[11:]}, {1557936053329 + at // 2 * 8}"
        )
        lines.append(f"{at % 256}, {', '.join(map(str, row))}, 0.04, 0.42, 0.238{times}")
    path, cyton = text_file(tmp_path, "\n".join(lines), name="OpenBCI-RAW.txt"), "Fp1,Fp2,C3,C4,P7,P8,O1,O2"
    with pytest.raises(RestwaveError, match=f"does not guess.*Cyton, that is --channels {cyton}$"):
        read(path)
    recording = read(path, channels=tuple(cyton.split(",")))
    assert_holds(recording, samples_uv, cyton.split(","), 250)
    assert (gaps_of(recording), recording.notes) == ({}, ())
