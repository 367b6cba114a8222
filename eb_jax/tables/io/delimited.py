"""Split CSV and its relatives into cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import polars as pl

from eb_jax.core.errors import InputError
from eb_jax.tables.io.fixed_width import aligned_as_tabs
from eb_jax.tables.io.header import SEARCHED_ROWS, find_header, joined_names, title_of
from eb_jax.tables.limits import LIMITS, check_limit
from eb_jax.tables.table import LINE

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
FORMS = SEPARATORS | {" ": "aligned with spaces"}
# The separator, the number of lines above the header, the header's width, and any title.
_Sniffed = tuple[str, int, int, str | None]


def split_cells(data: bytes, name: str) -> tuple[pl.DataFrame, str, str | None]:
    """The cells from the header down, with their lines; the separator; and any title above."""
    data = _as_lines(data, name)
    lines = data.count(b"\n")
    check_limit(name, "rows", lines)
    check_limit(name, "bytes in one line", _longest_line(data), "It does not look like a table.")
    csv.field_size_limit(max(csv.field_size_limit(), LIMITS["bytes in one line"]))

    separator, skipped, width, title = _sniff(data)
    if tabbed := aligned_as_tabs(data, separated=width > 1):
        return split_cells(tabbed, name)[0], " ", None
    check_limit(name, "columns", width)
    check_limit(name, "cells", width * lines)
    schema = {str(column): pl.String for column in range(width)}
    # Polars is far faster, but only the csv module copes with loose quotes and says where.
    if b'"' not in data or f'{separator} "'.encode() not in data:
        try:
            cells = pl.read_csv(
                data, has_header=False, separator=separator, skip_lines=skipped, schema=schema
            )
            if cells.height == lines - skipped:
                return cells.with_row_index(LINE, skipped + 1), separator, title
        except pl.exceptions.PolarsError:
            pass
    rows = _checked_rows(data, separator, skipped, width, name)
    batches = [pl.DataFrame(schema={LINE: pl.UInt32, **schema})]
    while batch := list(islice(rows, 1 + 500_000 // width)):
        batches.append(pl.DataFrame(batch, schema=batches[0].schema, orient="row"))
    return pl.concat(batches), separator, title


def _as_lines(data: bytes, name: str) -> bytes:
    if b"\0" in data:
        if re.search(rb"[\x01-\x08]", data[:4096]):
            raise InputError(f"{name} is not a table: use CSV, TSV, gzip, xlsx or Parquet.")
        data = data.replace(b"\0", b"")  # fixed-width exports pad with NUL
    if re.match(rb"\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*\")", data[:200], re.I):
        raise InputError(f"{name} holds HTML, XML or JSON. Save it as CSV or xlsx.")
    if re.search(rb"\r[^\r\n]", data[:1_000_000]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n"


def _longest_line(data: bytes) -> int:
    """Exact only near the limit or past it: a line that long must cross one of these offsets."""
    offsets = range(0, len(data), max(LIMITS["bytes in one line"] // 2, 1))
    return max(data.index(b"\n", at) - data.rfind(b"\n", 0, at) - 1 for at in offsets)


def _records(data: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row of cells, after the number of lines above it."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="replace", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    above = 0
    try:
        for row in reader:
            yield above, row
            above = reader.line_num
    except csv.Error as error:
        raise InputError(f"Line {above + 1} opens a quote that is never closed: {error}.") from None


def _sniff(data: bytes) -> _Sniffed:
    head = data[: 2 * LIMITS["bytes in one line"]]
    head = b"\n".join(head.split(b"\n", 4 * SEARCHED_ROWS)[:-1])
    hint = re.match(rb'"?sep=([ -~\t])"?\s', head, re.I)
    if hint:
        return _split_by(head, hint[1].decode(), first=1)[1]
    trials = [_split_by(head, separator) for separator in SEPARATORS if separator.encode() in head]
    merit, best = max(trials, key=lambda found: found[0], default=(0, None))
    return best if best and merit else _split_by(head, "\t")[1]  # a single column


def _split_by(head: bytes, separator: str, first: int = 0) -> tuple[float, _Sniffed]:
    """How well a separator splits the top of a file from its `first` row on, and what it gives."""
    if not (records := list(islice(_records(head, separator), first, SEARCHED_ROWS))):
        return 0, (",", 0, 1, None)
    rows = [row for _, row in records]
    position, score = find_header(rows)
    merit = (len(rows[position]) > 1) * sum(len(row) > 1 for row in rows) * (score + 1)
    two = rows[position : position + 2]
    width = max(map(len, two if len(two) == 2 and joined_names(*two) else two[:1]))
    return merit, (separator, records[position][0], max(1, width), title_of(rows[:position]))


def _checked_rows(
    data: bytes, separator: str, skipped: int, width: int, name: str
) -> Iterator[list[object]]:
    for above, row in _records(data, separator):
        if above < skipped:
            continue
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise InputError(
                    f"{name}, line {above + 1}: {len(row)} cells under a header of {width}. "
                    f"A cell that holds {separator!r} needs quotes round it."
                )
            row = (row + [""] * width)[:width]
        if "\n" in "".join(row) and any(_swallowed_rows(c, separator, width) for c in row):
            raise InputError(f"{name}, line {above + 1}: a quote is opened and never closed.")
        yield [above + 1, *row]


def _swallowed_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines is really the rows that followed a stray quote."""
    inner = cell.split("\n")[1:-1]
    return "\n" in cell and (
        cell.count(separator) == (width - 1) * cell.count("\n")
        or (bool(inner) and all(line.count(separator) >= max(width - 1, 1) for line in inner))
    )
