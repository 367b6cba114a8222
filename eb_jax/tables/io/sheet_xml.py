"""What a sheet's XML says and its cell values do not: extent, merged cells, unsaved formulas."""

import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple
from xml.etree import ElementTree

from eb_jax.tables.io.unpack import CHUNK
from eb_jax.tables.limits import check_limit

FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d+)"([^>]*)><f\b[^>]*?(?:/>|>[^<]*</f>)\s*(?:<v ?/>|<v>([^<]*)</v>)?\s*</c>'
)
MERGE = re.compile(rb'<mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


class Marks(NamedTuple):
    """Rows and columns count from 0."""

    uncalculated: set[tuple[int, int]]  # column, row
    merged: set[tuple[int, int, int]]  # column, first row, last row


def check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is read into a full grid, so one stray cell far away could exhaust the memory."""
    advice = "Delete the stray cells far below or to the right of the table."
    for part in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
            continue
        rows = columns = 0
        for text in _overlapping_chunks(archive, part):
            # Only three-letter columns can make the grid pass the limit by much.
            rows = max([rows, *map(int, re.findall(rb'<row r="(\d+)"[^>]*(?<!/)>', text))])
            for letters in set(re.findall(rb'<c r="([A-Z]{3})\d+"[^>]*(?<!/)>', text)):
                columns = max(columns, _column(letters) + 1)
            check_limit(name, "cells", rows * columns, advice)


def marks_of(archive: zipfile.ZipFile, title: str) -> Marks:
    marks = Marks(set(), set())
    if (part := _part_of(archive, title)) is None:
        return marks
    zeros, calculated = set(), False
    for text in _overlapping_chunks(archive, part):
        for letters, row, attributes, value in FORMULA.findall(text) if b"<f" in text else ():
            cell = _column(letters), int(row) - 1
            if not value and b't="str"' not in attributes:
                marks.uncalculated.add(cell)
            elif value == b"0":
                zeros.add(cell)
            else:
                calculated = True
        for letters, first, last in MERGE.findall(text):
            marks.merged.add((_column(letters), int(first) - 1, int(last) - 1))
    # Programs that cannot calculate store 0 for every formula, and ask the reader to recalculate.
    if not calculated and re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
        marks.uncalculated.update(zeros)
    return marks


def _part_of(archive: zipfile.ZipFile, title: str) -> str | None:
    try:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    except (KeyError, ElementTree.ParseError):  # another kind of workbook, such as .ods
        return None
    own = [s.attrib for s in book.iterfind(".//{*}sheet") if s.get("name") == title]
    ids = [value for sheet in own for name, value in sheet.items() if name.endswith("}id")]
    targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
    parts = [target[1:] if target.startswith("/") else f"xl/{target}" for target in targets]
    return next((part for part in parts if part in archive.namelist()), None)


def _overlapping_chunks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    with archive.open(part) as stream:
        tail = b""
        while chunk := stream.read(CHUNK):
            yield tail + chunk
            tail = chunk[-10_000:]


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, letters, 0) - 1
