"""Several sales files as one table."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from eb_jax.tables import names
from eb_jax.tables.table import LINE, Table, as_text
from eb_jax.tables.wording import quoted


def stacked(tables: Sequence[Table]) -> Table:
    """One below another, with columns matched by name, or else by what their names mean."""
    if len(tables) == 1:
        return tables[0]
    header: list[str] = []
    frames, parts, lines = [], [], 0
    for table in tables:
        places = _places(table, header)
        columns = [pl.col(str(c)).alias(str(place)) for c, place in enumerate(places)]
        frames.append(table.frame.select(pl.col(LINE) + lines, *columns))
        parts.append((table.name, lines))
        lines += int(table.frame[LINE].to_numpy().max())
    for column in map(str, range(len(header))):
        if len({frame[column].dtype for frame in frames if column in frame}) > 1:
            frames = [f.with_columns(as_text(f[column])) if column in f else f for f in frames]
    files = [table.name for table in tables]
    name = " + ".join(files) if len(files) < 4 else f"{files[0]} + {len(files) - 1} more files"
    frame = pl.concat(frames, how="diagonal")
    return replace(tables[0], name=name, header=header, frame=frame, parts=tuple(parts))


def _places(table: Table, header: list[str]) -> list[int]:
    """Where each column goes. Columns not met before are added to `header`."""
    own = {names.name_key(name) for name in table.header}
    places: list[int] = []
    for name in table.header:
        free = [c for c in range(len(header)) if c not in places]
        same = [c for c in free if names.name_key(header[c]) == names.name_key(name)]
        same.sort(key=lambda c: header[c] != name)
        unmatched = [c for c in free if names.name_key(header[c]) not in own]
        for role in (names.PLAINLY_ITEM, names.DEMAND, names.DATE):
            alike = [c for c in unmatched if names.has_role(header[c], *role)]
            if not same and len(alike) == 1 and names.has_role(name, *role):
                same = alike
                table.note(
                    f"{quoted(name)} of {table.name} was taken for {quoted(header[same[0]])}."
                )
        places.append(same[0] if same else len(header))
        header += [] if same else [name]
    return places
