"""Tables as people and spreadsheets save them: any delimiter, a title, blank rows, decimal commas."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TextIO

from gains.errors import UserError, suggest
from gains.files import read_text

_DELIMITERS = "\t;|,"
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3})")
_NUMBER_OR_TIME = re.compile(r"[-+−]?\.?\d[-+\d.,\s'’/:eET]*Z?")
_FORMULA = re.compile(r"\s*[-+=@]|[\t\r]")
_COMMENT = re.compile(r"#(?![A-Z/0#]+[!?]?$)")  # but not a spreadsheet's #DIV/0! or #N/A
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: is that a fraction or thousands?
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}(\.\d{3})+(,\d*)?"),
}

Line = tuple[int, list[str]]  # the line's number in the file, and its cells


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]
    rows: list[Line]
    delimiter: str

    @classmethod
    def read(cls, path: Path) -> Self:
        """The header is the last row of text above the first row with a number in it."""
        text = read_text(path)
        lines, delimiter = max(
            ((_split(path, text, delimiter), delimiter) for delimiter in _DELIMITERS),
            key=lambda split: round(_share_of_even_rows(split[0]), 1),
        )
        first = _first_data_row(lines)
        if first is None:
            raise UserError(f"{path} has no rows of numbers; it needs two columns or more")
        if first == 0:
            raise UserError(f"{path} has no header; add a first row that names the columns")
        header = lines[first - 1][1]
        for number, cells in lines[first:]:
            if any(cells[len(header) :]):
                raise UserError(
                    f"{path}, line {number} has more cells than the header on line "
                    f"{lines[first - 1][0]}; check its delimiters and decimal marks"
                )
        rows = [line for line in lines[first:] if line[1] != header]
        above = lines[first - 2][1] if first > 1 else []
        if len(above) == len(header) and sum(map(bool, above)) > 1:  # names, then a row of units
            header = [
                f"{name} | {unit}".strip(" |") for name, unit in zip(above, header, strict=True)
            ]
        return cls(path, header, rows, delimiter)

    def named_columns(self) -> list[int]:
        return [index for index, name in enumerate(self.header) if name]

    def find(self, name: str) -> int:
        wanted = _loosely(name)
        found = [
            i
            for i, title in enumerate(self.header)
            if wanted in map(_loosely, (title, *title.split(" | ")))
        ]
        if len(found) > 1:
            raise UserError(f"{self.path} has {len(found)} columns called {name!r}; rename them")
        if not found:
            known = filter(None, self.header)
            raise UserError(f"{self.path} has no column {name!r}; {suggest(name, known)}")
        return found[0]

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: int) -> list[float]:
        cells = [_SPACES.sub("", cell.replace("−", "-")) for cell in self.cells(column)]
        mark = self._decimal_mark(column, cells)
        values = []
        for row, cell in enumerate(cells):
            if _GROUPED[mark].fullmatch(cell):
                cell = cell.replace("," if mark == "." else ".", "")
            try:
                value = math.nan if mark == "," and "." in cell else float(cell.replace(mark, "."))
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise self.error(row, column, "is not a number; correct it or remove the row")
            values.append(value)
        return values

    def error(self, row: int, column: int, problem: str) -> UserError:
        return UserError(
            f"{self.path}, line {self.rows[row][0]}, column {self.header[column]!r}: "
            f"{self.cells(column)[row]!r:.60} {problem}"
        )

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        """By the first cell that can be read only one way."""
        marked = [(row, cell) for row, cell in enumerate(cells) if re.search("[.,]", cell)]
        for _, cell in marked:
            if not _EITHER_WAY.fullmatch(cell):
                last = re.findall("[.,]", cell)[-1]
                return {".": ",", ",": "."}[last] if cell.count(last) > 1 else str(last)
        if marked and ("," in marked[0][1] or self.delimiter == ";"):
            raise self.error(
                marked[0][0],
                column,
                "could be thousands or a fraction; add or drop a decimal place",
            )
        return "."


def write_csv(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    csv.writer(file, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )


def _split(path: Path, text: str, delimiter: str) -> list[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}; check its quotes") from None
    return [(n, cells) for n, cells in lines if any(cells) and not _COMMENT.match(cells[0])]


def _share_of_even_rows(lines: list[Line]) -> float:
    widths = Counter(len(cells) for _, cells in lines if len(cells) > 1)
    return max(widths.values()) / len(lines) if widths else 0.0


def _first_data_row(lines: list[Line]) -> int | None:
    """A lone number or date counts only below a row of several cells; otherwise it is a title."""
    above = 0
    for index, (_, cells) in enumerate(lines):
        filled = [cell for cell in cells if cell]
        if max(len(filled), above) > 1 and any(map(_NUMBER_OR_TIME.fullmatch, filled)):
            return index
        above = len(filled)
    return None


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name.strip().casefold())
