"""Reads the rows of an SQLite file page by page, by https://www.sqlite.org/fileformat2.html.

SQLite finds a row by walking down from its table's root, so one bad page hides all those below it.
A leaf page can be read without any other, and that is all that this does.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

Value = int | float | str | None

_DEFAULT_PAGE_BYTES = 4096
_TABLE_LEAF = b"\x0d"
_LOG_HEADER = struct.Struct(">8xI4x8s8x")  # page size, salt
_FRAME_HEADER = struct.Struct(">II8s8x")  # page number, non-zero at a commit, salt
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT, _FIRST_TEXT = 7, 13


def readable_rows(path: Path) -> Iterator[tuple[int, list[Value]]]:
    """The id and the values of each row of any table, in no order. Raises OSError."""
    with path.open("rb") as file:
        pages = _Pages(file.fileno(), Path(f"{path}-wal"))
        for number in range(2, pages.count + 1):  # the first holds the schema
            page = pages.read(number)
            if page[:1] != _TABLE_LEAF:
                continue
            cells = min(int.from_bytes(page[3:5]), len(page) // 2)
            for pointer in range(8, 8 + 2 * cells, 2):
                with suppress(ValueError, IndexError, struct.error):
                    yield _cell(pages, page, int.from_bytes(page[pointer : pointer + 2]))


class _Pages:
    def __init__(self, descriptor: int, log: Path) -> None:
        self._descriptor = descriptor
        self.size = _DEFAULT_PAGE_BYTES
        header = self._bytes_at(0)
        if header.startswith(b"SQLite") and (size := int.from_bytes(header[16:18])) >= 512:
            self.size = size if size.bit_count() == 1 else self.size
        self._logged = _committed_pages(log, self.size)
        self.count = max([-(-os.fstat(descriptor).st_size // self.size), *self._logged])

    def read(self, number: int) -> bytes:
        return self._logged.get(number) or self._bytes_at((number - 1) * self.size)

    def _bytes_at(self, offset: int) -> bytes:
        try:
            return os.pread(self._descriptor, self.size, offset)
        except OSError:  # a bad sector
            return b""


def _committed_pages(log: Path, page_bytes: int) -> dict[int, bytes]:
    """The pages of the write-ahead log, which are newer than the file's."""
    committed: dict[int, bytes] = {}
    pending = {}
    with suppress(FileNotFoundError, struct.error), log.open("rb") as file:
        size, salt = _LOG_HEADER.unpack(file.read(_LOG_HEADER.size))
        while size == page_bytes:
            number, commit, frame_salt = _FRAME_HEADER.unpack(file.read(_FRAME_HEADER.size))
            if frame_salt != salt:  # left from before the last checkpoint
                break
            pending[number] = file.read(size)
            if commit:
                committed |= pending
                pending.clear()
    return committed


def _cell(pages: _Pages, page: bytes, at: int) -> tuple[int, list[Value]]:
    size, at = _varint(page, at)
    row, at = _varint(page, at)
    most, least = pages.size - 35, (pages.size - 12) * 32 // 255 - 23
    if size <= most:
        return row, _record(page[at : at + size])
    # The rest of a long row is in a chain of pages, each of which begins with the next one's number.
    local = least + (size - least) % (pages.size - 4)
    end = at + (local if local <= most else least)
    payload, link, seen = page[at:end], page[end : end + 4], set()
    while len(payload) < size and link not in seen:
        seen.add(link)
        overflow = pages.read(int.from_bytes(link))
        payload, link = payload + overflow[4:], overflow[:4]
    return row, _record(payload[:size])


def _record(payload: bytes) -> list[Value]:
    """A header of serial types, and then the values. Raises if the two do not fit each other."""
    header_end, cursor = _varint(payload, 0)
    values: list[Value] = []
    at = header_end
    while cursor < header_end:
        kind, cursor = _varint(payload, cursor)
        if kind == _FLOAT:
            size = 8
            values += struct.unpack_from(">d", payload, at)
        elif kind in _CONSTANTS:
            size = 0
            values.append(_CONSTANTS[kind])
        elif kind in _INTEGER_BYTES:
            size = _INTEGER_BYTES[kind]
            values.append(int.from_bytes(payload[at : at + size], signed=True))
        elif kind >= _FIRST_TEXT and kind % 2:
            size = (kind - _FIRST_TEXT) // 2
            values.append(payload[at : at + size].decode())
        else:
            raise ValueError("the history holds no blobs")
        at += size
    if at != len(payload):
        raise ValueError("the record's length is wrong")
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends. None in the history needs the ninth byte."""
    number = 0
    for index in range(at, at + 8):
        number = number << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return number, index + 1
    raise ValueError("the number is too long")
