"""Split text whose columns are lined up with spaces, as database shells and reports print it."""

import csv
import io
import re

import numpy as np

from eb_jax.tables.io.header import SEARCHED_ROWS, find_header, known_names

RULE = r"[-=_+|\s]*"


def aligned_as_tabs(data: bytes, separated: bool) -> bytes | None:
    """The same lines with tabs between the cells; None if the text is not such a table.

    `separated` says that some separator splits a row, as the commas of 1,200 would.
    """
    top = data[:200_000].decode(errors="replace").splitlines()[:SEARCHED_ROWS]
    could_head = [len(line.split()) > 1 and not re.search(r"[\t;,|]", line) for line in top]
    if not any(could_head):
        return None
    position, _ = find_header([re.split(r"\s{2,}", line.strip()) for line in top])
    if not could_head[position] or (separated and known_names(top[position].split()) < 2):
        return None
    lines = data.decode(errors="replace").split("\n")
    body = ["" if re.fullmatch(RULE, line) else line.rstrip() for line in lines[position:]]
    for rows in (_split(body, r"\s{2,}"), _split(body, r"\s+"), _by_position(body)):
        if rows is not None:
            text = io.StringIO()
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
            return b"\n" * position + text.getvalue().encode()
    return None


def _split(lines: list[str], gap: str) -> list[list[str]] | None:
    """At each gap, if that gives every row the header's width. Remarks may follow the rows."""
    rows = [re.split(gap, line.strip()) for line in lines]
    width = len(rows[0])
    fitting = [n for n, row in enumerate(rows) if len(row) == width]
    inside = all(len(row) == width or row == [""] for row in rows[: fitting[-1]])
    after = [line.strip() for line in lines[fitting[-1] + 1 :]]
    remarks = len(list(filter(None, after))) < min(len(fitting), 4)
    if width < 2 or len(fitting) < 2 or not (inside and remarks):
        return None
    if any(re.search(r"\s{2}", line) for line in after):  # a row with an empty cell
        return None
    return rows[: fitting[-1] + 1] + [[line] for line in after]


def _by_position(lines: list[str]) -> list[list[str]] | None:
    """At the places where every row has a space, and the header then starts another name."""
    table = [line for line in lines if re.search(r"\S\s{2,}\S", line)]
    if len(table) < 2 or table[0] is not lines[0] or (width := max(map(len, table))) > 10_000:
        return None
    inked = np.zeros(width + 1, bool)
    for line in table:
        inked[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    spans = [m.span() for m in re.finditer("1+", "".join(map(str, inked.astype(int))))]
    named = [start for start, stop in spans if lines[0][start:stop].strip()]
    starts = [0, *named[1:]] if named[0] == spans[0][0] else [0, *named]
    if len(starts) < 2:
        return None
    ends = [*starts[1:], None]
    return [
        [line[start:end].strip() for start, end in zip(starts, ends, strict=True)]
        if all(line[start - 1 : start].strip() == "" for start in starts[1:])
        else [line.strip()]
        for line in lines
    ]
