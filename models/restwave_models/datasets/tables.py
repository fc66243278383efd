"""Tables of people and labels, as spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from restwave_shared.errors import RestwaveError
from restwave_shared.files.decoding import decode

_MAX_BYTES = 50_000_000
_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30
_BLANK = {"", "-", "--", "–", "—", ".", "?", "n/a", "na", "n.a.", "nan", "null", "none", "#n/a", "\\n"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\0"))


@dataclass(frozen=True)
class Line:
    where: str
    cells: dict[str, str]
    """By `column_name`. A cell that is blank, or marked as missing, is absent."""

    def error(self, problem: str) -> RestwaveError:
        return RestwaveError(f"{self.where}: {problem}")

    def number(self, column: str, highest: float) -> float:
        try:
            value = float(self.cells[column].replace(",", "."))
        except ValueError:
            value = math.nan
        if not 0 <= value <= highest:
            raise self.error(
                f"{column} must be a number from 0 to {highest:g}, not {self.cells[column][:40]!r}."
            )
        return value


def column_name(heading: str) -> str:
    """PHQ-9, phq_9 and Phq 9 are all phq9."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).lower())


def read_table(path: Path, required: Collection[str], used: Collection[str]) -> list[Line]:
    """The rows under the first one that names all the required columns."""
    if path.stat().st_size > _MAX_BYTES:
        raise RestwaveError(f"{path} is over {_MAX_BYTES // 10**6} MB, too large for a table of labels.")
    text = decode(path.read_bytes()).translate(_INVISIBLE)
    for delimiter in _DELIMITERS:
        rows = _rows(path, text, delimiter)
        for number, cells in rows:
            names = [column_name(cell) for cell in cells]
            if set(map(column_name, required)) <= set(names):
                if twice := [name for name in used if names.count(name) > 1]:
                    raise RestwaveError(f"{path}, line {number}: there is more than one column {twice[0]}.")
                return list(_lines(path, names, used, rows))
            if number > _TITLE_ROWS:
                break
    raise RestwaveError(
        f"{path} has no header row that names {' and '.join(required)}, "
        "separated by commas, semicolons or tabs."
    )


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) == 1 and delimiter in cells[0] and "\n" not in cells[0]:
                # A spreadsheet that did not see the delimiter saves each row as one quoted cell.
                cells = next(csv.reader(cells, delimiter=delimiter))
            yield reader.line_num, [_bare(cell) for cell in cells]
    except csv.Error as error:
        raise RestwaveError(f"{path}, line {reader.line_num}: this is not CSV ({error}).") from error


def _bare(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).strip()
    # ="007" and '007 are how spreadsheets keep text as text.
    wrapped = re.fullmatch(r"""="(.*)"|'(.*)'|'(.*)""", cell)
    return "".join(filter(None, wrapped.groups())) if wrapped else cell


def _lines(
    path: Path, names: list[str], used: Collection[str], rows: Iterator[tuple[int, list[str]]]
) -> Iterator[Line]:
    for number, cells in rows:
        filled = {name: cell for name, cell in zip(names, cells, strict=False) if cell.lower() not in _BLANK}
        line = Line(f"{path}, line {number}", filled)
        comment = len(filled) == 1 and cells[0].startswith("#")
        if any(cells[len(names) :]) and not comment:
            raise line.error(
                "there are more cells than columns. Put a cell that holds the delimiter in quotes."
            )
        if any("\n" in cell for name, cell in filled.items() if name in used):
            raise line.error("a quotation mark is not closed.")
        if filled and not comment and [column_name(cell) for cell in cells] != names:
            yield line
