"""An item's stock from several rows: added up over lots and places, but never over time."""

import numpy as np
import polars as pl

from eb_jax.tables import names
from eb_jax.tables.detect.layout import with_year
from eb_jax.tables.parse import evidence
from eb_jax.tables.parse.dates import spells_date
from eb_jax.tables.rows.filters import occurs
from eb_jax.tables.rows.items import Rows
from eb_jax.tables.table import Table
from eb_jax.tables.tidy.total_rows import roll_ups
from eb_jax.tables.time.dated_rows import times_of
from eb_jax.tables.wording import counted

_VALUE, _TIME = pl.col("value"), pl.col("time")
_LATEST = _TIME.eq(_TIME.max().over("item", "place"))
_STOCK = ["item", "place", "lot"]
_OF_OFFERS = (*names.SUPPLIER, names.MIN_ORDER, "barcode|ean|upc|gtin")
_FULL_ENOUGH = 0.75  # of the pairs of item and date


def stock_per_item(rows: Rows, values: np.ndarray, due: bool) -> tuple[pl.DataFrame, str]:
    """Each `item`'s `chosen` stock and whether it `varies`; and in words, which was chosen."""
    table = rows.table
    places, lots = (table.named(x, among=table.beside_key) for x in (names.STOCK_PLACE, names.LOT))
    frame = rows.valued(np.where(_unwanted(table, places, values), np.nan, values))
    frame = frame.with_columns(place=_hashed(table, places), lot=_hashed(table, lots))
    if rows.time is not None:
        return _from_sales(table, frame.with_columns(time=rows.time).drop_nulls())
    used = "sum"
    # Units on order are dated by their arrival, unless they stand beside the stock of that day.
    held = not due or table.named(names.ON_HAND, "snapshot.*|as(of|at)(date)?")
    if held and _repeats_for_each_offer(table, frame):
        frame = frame.with_columns(_VALUE * pl.struct(_STOCK).is_first_distinct())
        used = "figure that its rows repeat"
    elif held and (date := _date_column(table, frame)) is not None:
        if _are_stocktakes(table, date, frame):
            frame = frame.with_columns(time=_times(rows, date, by_day=bool(lots))).drop_nulls()
            _note_stale(table, frame)
            frame, used = frame.with_columns(_VALUE * _LATEST), "latest"
        else:
            used = f"sum over {table.quoted(date)}, taken for the dates of lots,"
    return frame.drop_nulls().group_by("item").agg(chosen=_VALUE.sum(), varies=pl.len() > 1), used


def _hashed(table: Table, columns: list[int]) -> pl.Series | int:
    return table.frame.select(map(str, columns)).hash_rows() if columns else 0


def _unwanted(table: Table, places: list[int], values: np.ndarray) -> np.ndarray:
    """Rows that total the others, and those of places that the user left out by another name."""
    foreign = (c for c in table.options.where if not table.has(c.column))
    elsewhere = [c for c in foreign if names.has_role(c.column, names.STOCK_PLACE)]
    unwanted = np.zeros(len(table), bool)
    for text in map(table.text, places):
        unwanted |= roll_ups(text, values)
        for excludes in {condition.excludes for condition in elsewhere}:
            named = occurs(text, [c for c in elsewhere if c.excludes == excludes], table)
            if named.any():  # a column of other places need not hold these at all
                unwanted |= named == excludes
    return unwanted


def _from_sales(table: Table, frame: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """The stock beside the last sale. On one date, rows run the way that the file does."""
    if frame.select(_TIME.cast(pl.Int64).diff().over("item").sign().sum()).item() < 0:
        frame = frame.reverse()
    frame = frame.sort("time", maintain_order=True)
    used, chosen = "latest", _VALUE.last()
    if frame["place"].n_unique() > 1 and _differs_by_place(frame):
        used = "sum of each place's latest"
        chosen = _VALUE.filter(pl.col("place").is_last_distinct()).sum()
    last = frame.filter(_LATEST).filter(_VALUE.n_unique().over("item", "place") > 1)
    if len(last):
        table.note(
            f"The stock of {counted(last['item'].n_unique(), 'item')} differs between the rows of "
            "its last date, which were not added up. If they are separate stocks, name the column "
            "that parts them 'location'."
        )
    return frame.group_by("item").agg(chosen=chosen, varies=_VALUE.n_unique() > 1), used


def _differs_by_place(frame: pl.DataFrame) -> bool:
    """If it never does on one date, each row repeats the stock of all the places together."""
    closing = frame.unique(["item", "time", "place"], keep="last")
    return closing.n_unique(["item", "time", "value"]) > closing.n_unique(["item", "time"])


def _repeats_for_each_offer(table: Table, frame: pl.DataFrame) -> bool:
    """A list of items with a row for each supplier, price break or barcode repeats the stock."""
    offers = frame.with_columns(offer=_hashed(table, table.named_any(*_OF_OFFERS)))
    stocks, figures, rows = (offers.n_unique(_STOCK + more) for more in ([], ["value"], ["offer"]))
    return stocks == figures < rows == len(frame)


def _date_column(table: Table, frame: pl.DataFrame) -> int | None:
    """A column of dates that tells apart the rows of one item, place and lot."""
    if (stocks := frame.n_unique(_STOCK)) == len(frame):
        return None
    tops = {c: table.sampled(c).drop_nulls().head(20) for c in table.beside_key}
    spelled = [column for column, top in tops.items() if all(map(spells_date, top))]
    named = [*table.named(names.STOCKTAKE), *table.named(*names.DATE)]
    dated = [*named, *evidence.date_columns(table, table.key), *spelled]
    for column in table.not_named(names.LOT_DATE, "year", among=dated):
        if frame.with_columns(date=table.text(column)).n_unique([*_STOCK, "date"]) > stocks:
            return column
    return None


def _are_stocktakes(table: Table, date: int, frame: pl.DataFrame) -> bool:
    """By the column's name, or since each place lists its items on date after date."""
    if table.is_named(date, names.STOCKTAKE):
        return True
    pairs = frame.with_columns(date=table.text(date)).unique(["item", "place", "date"])
    full = pairs.group_by("place").agg(pairs=pl.n_unique("item") * pl.n_unique("date"))
    return len(pairs) > _FULL_ENOUGH * int(full["pairs"].sum())


def _note_stale(table: Table, frame: pl.DataFrame) -> None:
    """A stocktake may leave out what has run out, or only what was not counted that day."""
    stale = frame.filter(_LATEST).filter(_TIME.lt(_TIME.max().over("place")))["item"].n_unique()
    if stale:
        table.note(
            f"The last stocktake of {table.name} lacks {counted(stale, 'item')}, whose earlier "
            "figures were used."
        )


def _times(rows: Rows, date: int, by_day: bool) -> pl.Series:
    """The lots of one stocktake may be counted minutes apart; else the time of day counts too."""
    table, text = rows.table, rows.table.text(date)
    table.refuse_any(text.is_null(), date, "does not date the stock.")
    clock = text.str.extract(r"[ T](\d\d:\d\d(:\d\d)?)$").fill_null("")
    times = pl.DataFrame({"day": times_of(rows, with_year(table, [date])), "clock": clock})
    return (times["day"] if by_day else times.to_struct()).rank("dense")
