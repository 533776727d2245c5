"""Tables as people and spreadsheets save them: any delimiter, a title, blank rows, decimal commas."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TextIO

from gains.errors import UserError, suggest
from gains.files import read_text
from gains.tabular.units import Quantity, Unit, UnknownUnitError, unit_of

_DELIMITERS = "\t;|,"
_SNIFFED_LINES = 400
_WINDOWS = "cp1252"  # digits are the same in every code page, so a wrong one garbles only titles
_GAP = re.compile(r"(?i)|[-?]+|#?n/?a|<na>|nan|null|none|bad\w*")
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3})")
_NUMBER_OR_TIME = re.compile(r"[-+−]?\.?\d[-+\d.,\s'’/:eET]*[Z%]?")
_FORMULA = re.compile(r"\s*[-+=@]|[\t\r]")
_COMMENT = re.compile(r"#(?![A-Z/0#]+[!?]?$)")  # but not a spreadsheet's #DIV/0! or #N/A
_MARKED = re.compile(r"[-+]?(\d*|\d{1,3}([.,]\d{3})+)[.,]\d+([eE][-+]?\d+)?")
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
    notes: list[str] = field(default_factory=list)  # all that was taken for granted, for the user

    @classmethod
    def read(cls, path: Path) -> Self:
        """The header is the last row of text above the first row with a number in it."""
        text = read_text(path, _WINDOWS)
        delimiter = _delimiter(path, text)
        lines = _uncommented(_split(path, text, delimiter))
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

    def title(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else f"column {column + 1}"

    def unit(self, column: int, quantity: Quantity, cure: str = "") -> Unit | None:
        """The one that the column's title names, if it does."""
        try:
            return unit_of(self.header[column], quantity)
        except UnknownUnitError as error:
            raise UserError(
                f"{self.path}: {self.title(column)} is in {str(error)!r}, which is no unit of "
                f"{quantity.name} known here; use one such as {quantity.examples()}{cure}"
            ) from None

    def measured(
        self, column: int, quantity: Quantity, unit: Unit | None = None, most: float = math.inf
    ) -> list[float]:
        """In the quantity's own unit, with NaN for a gap. No value can be above `most`."""
        named = unit or self.unit(column, quantity)
        unit = named or quantity.own
        self.notes.append(
            f"{quantity.name.capitalize()}: {self.title(column)}, in {unit.name}"
            + (", since it names no unit" if not named else "")
        )
        values = self.numbers(column, gaps=True, most=most / unit.factor)
        return [value * unit.factor + unit.offset for value in values]

    def numbers(self, column: int, gaps: bool = False, most: float = math.inf) -> list[float]:
        """A percent sign is dropped. With `gaps`, a cell that says it has no value is NaN."""
        cells = [_bare(cell) for cell in self.cells(column)]
        mark = self._decimal_mark(column, cells, most)
        values = []
        for row, cell in enumerate(cells):
            if _GROUPED[mark].fullmatch(cell):
                cell = cell.replace("," if mark == "." else ".", "")
            try:
                value = math.nan if mark == "," and "." in cell else float(cell.replace(mark, "."))
            except ValueError:
                value = math.nan
            if not (math.isfinite(value) or (gaps and _GAP.fullmatch(cell))):
                raise self.error(row, column, "is not a number; correct it or remove the row")
            values.append(value)
        return values

    def error(self, row: int, column: int, problem: str) -> UserError:
        place = f"line {self.rows[row][0]}, column {self.header[column] or column + 1!r}"
        return UserError(f"{self.path}, {place}: {self.cells(column)[row]!r:.60} {problem}")

    def _decimal_mark(self, column: int, cells: list[str], most: float) -> str:
        """By the first cell that can be read only one way: in this column, or else in any."""
        marked = [(row, cell) for row, cell in enumerate(cells) if _MARKED.fullmatch(cell)]
        if not marked:
            return "."
        row, doubtful = marked[0]
        used = "," if "," in doubtful else "."
        if mark := _sure_mark(cell for _, cell in marked):
            return mark
        # Semicolons between the cells are how spreadsheets make room for a decimal comma.
        usual = used if (used == ",") == (self.delimiter == ";") else ""
        elsewhere = (_bare(cell) for _, others in self.rows for cell in others)
        if mark := (used if most < 1000 else _sure_mark(elsewhere) or usual):
            return mark
        raise self.error(
            row, column, "could be thousands or a fraction; add or drop a decimal place"
        )


def write_csv(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    csv.writer(file, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )


def _bare(cell: str) -> str:
    return _SPACES.sub("", cell.replace("−", "-")).removesuffix("%").rstrip()


def _sure_mark(cells: Iterable[str]) -> str:
    for cell in cells:
        if _MARKED.fullmatch(cell) and not _EITHER_WAY.fullmatch(cell):
            last = re.findall("[.,]", cell)[-1]
            return {".": ",", ",": "."}[last] if cell.count(last) > 1 else str(last)
    return ""


def _delimiter(path: Path, text: str) -> str:
    """The one that gives the most rows of one width. Spaces count only if no other does."""
    head = "\n".join(text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES])
    shares = {d: round(_share_of_even_rows(_split(path, head, d)), 1) for d in _DELIMITERS}
    return max(shares, key=shares.__getitem__) if any(shares.values()) else " "


def _uncommented(lines: list[Line]) -> list[Line]:
    """A comment stays if it is all the header there is, as NumPy writes one."""
    kept = [line for line in lines if not _COMMENT.match(line[1][0])]
    if _first_data_row(kept) == 0 and (start := lines.index(kept[0])):
        number, (name, *others) = lines[start - 1]
        cells = [name.lstrip("# "), *others]
        cells = cells[1:] if not cells[0] and len(cells) > len(kept[0][1]) else cells
        if len(cells) == len(kept[0][1]):
            return [(number, cells), *kept]
    return kept


def _split(path: Path, text: str, delimiter: str) -> list[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}; check its quotes") from None
    return [(n, cells) for n, cells in lines if any(cells)]


def _share_of_even_rows(lines: list[Line]) -> float:
    lines = [line for line in lines if not _COMMENT.match(line[1][0])]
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
