"""Drivers and sold-out flags as arrays of items x periods.

A log has a price or a promotion only where it has a sale. Left unknown elsewhere, the driver would
tell the model which periods had sales, so each value is held until the item's next one instead.
"""

import numpy as np
import polars as pl

from eb_jax.core.audience import arg
from eb_jax.tables import names
from eb_jax.tables.assemble.over_time import PeriodCells
from eb_jax.tables.limits import LONGEST_LABEL, MOST_LABELS, check_limit
from eb_jax.tables.options import refusal
from eb_jax.tables.table import distinct, matching
from eb_jax.tables.wording import quoted

_EMPTY = r"(?i)^(oos|out|sold.?out|out.?of.?stock|stock.?out|unavailable)$"
_NONE_LEFT = "(no|un(?!it)|out|zero).*|.*out"


def driver(
    name: str, cells: PeriodCells, units: np.ndarray, sparse: bool, notes: list[str]
) -> np.ndarray:
    """(items, periods and any planned ones), or one row for all; NaN or "" where unknown."""
    items, past = units.shape
    span = max(past, int(cells.period[cells.values.is_not_null()].max(initial=0)) + 1)
    check_limit(f"The driver {quoted(name)}", "items x periods", items * span, "Check its dates.")
    labels = None
    if cells.values.dtype == pl.String:
        labels, codes = distinct(pl.concat([pl.Series([""]), cells.values.fill_null("")]))
        _refuse_free_text(name, labels)
        values = codes[1:].astype(float)
        level, flags, listed = False, True, bool(values.all())
    else:
        values, level, flags, listed = _numbers(name, cells, units.size, notes)
    period = cells.period.clip(0) if level and cells.sold is None else cells.period
    entries = pl.DataFrame({"period": period, "value": pl.Series(values, nan_to_null=True)})
    entries = entries.with_columns(item=0 if cells.item is None else cells.item, sold=cells.sold)
    entries = entries.filter((period >= 0) & (period < span))
    value, shape = pl.col("value"), (1 if cells.item is None else items, span)
    usual = value.mean() if labels is None else value.filter(value > 0).first().fill_null(0)
    if cells.sold is None:
        changes = level and entries.n_unique(["item", "period"]) < shape[0] * span / 2
        grid = _grid(entries, value.last() if changes else usual, shape)
        grid = _held(grid, backwards=False) if level else np.nan_to_num(grid) if listed else grid
    elif sparse and _is_of_the_day(entries):
        grid = _grid(entries.with_columns(item=0), usual, (1, span))
    else:
        grid = _grid(entries, usual, shape)
        if sparse or _follows_sales(entries):
            # One row stands for its period: a mean of several would show that there were several.
            middle = _grid(entries.filter(sold=1), value.get(pl.len() // 2), shape)
            grid[:, :past] = _held(middle[:, :past])
            ahead = _held(grid) if level else np.nan_to_num(grid) if flags else grid
            grid[:, past:] = ahead[:, past:]
            notes.append(
                f"{quoted(name)} is known only where an item sold, so each value was held until "
                "the next sale, which understates its effect. A file of it by item and date, "
                f"given to {arg('join')}, would do better."
            )
    if len(grid) == 1 or (grid == grid[0]).all():
        grid = grid[0]
    return grid if labels is None else labels.to_numpy()[np.nan_to_num(grid).astype(int)]


def _refuse_free_text(name: str, labels: pl.Series) -> None:
    """Here, while each label is held once and not yet for every item and period."""
    count, longest = len(labels) - 1, labels.str.len_chars().to_numpy().max()
    if count > MOST_LABELS or longest > LONGEST_LABEL:
        allowed = f"may have {MOST_LABELS} labels of up to {LONGEST_LABEL} characters"
        found = f"{quoted(name)} has {count:,} of up to {longest:,}"
        raise refusal("drivers", f"{allowed}, but {found}, and so seems to be free text")


def _numbers(
    name: str, cells: PeriodCells, size: int, notes: list[str]
) -> tuple[np.ndarray, bool, bool, bool]:
    """The values; whether they are a price, which holds until it is changed and is never just 0;
    whether they are flags; and whether they list only the periods that had an offer."""
    values = cells.values.to_numpy().astype(float)
    known = values[~np.isnan(values)]
    flags, cut = bool(np.isin(known, [0, 1]).all()), names.has_role(name, names.PRICE_CUT)
    offer = cut or cells.ends or names.has_role(name, names.OFFER)
    of = size if cells.sold is None and cells.item is not None else len(values)
    if not (flags or cut) and names.has_role(name, names.PRICE):
        if not offer or np.sum(known > 0) >= of / 2:
            return np.where(values > 0, values, np.nan), True, False, False
        notes.append(
            f"{quoted(name)} gives a price only now and then, so it was read as a flag for an "
            "offer. A price for every period would show the offer's depth."
        )
        return (values > 0).astype(float), False, True, True
    if known.all() and (flags or offer):
        return np.nan_to_num(values), False, flags, True
    if len(known) < of / 2 and not flags:
        notes.append(
            f"{quoted(name)} is mostly blank, which was read as unknown. "
            "If a blank means none, write 0."
        )
    return values, False, flags, False


def _grid(entries: pl.DataFrame, summary: pl.Expr, shape: tuple[int, int]) -> np.ndarray:
    found = entries.drop_nulls("value").group_by("item", "period").agg(summary)
    grid = np.full(shape, np.nan, np.float32)
    grid[found["item"].to_numpy(), found["period"].to_numpy()] = found["value"].to_numpy()
    return grid


def _held(grid: np.ndarray, backwards: bool = True) -> np.ndarray:
    """Each known value, until the next. The first also serves the periods before it."""
    known = ~np.isnan(grid)
    start = known.argmax(axis=1)[:, None] if backwards else 0
    latest = np.where(known, np.arange(grid.shape[1], dtype=np.int32), np.int32(start))
    return np.take_along_axis(grid, np.maximum.accumulate(latest, axis=1), axis=1)


def _is_of_the_day(entries: pl.DataFrame) -> bool:
    """Whether all the items that sold in a period agree on it, as they do on a holiday."""
    each = entries.group_by("item", "period").agg(pl.col("value").mean())
    periods = each.group_by("period").agg(kinds=pl.col("value").n_unique())
    return len(each) >= 3 * len(periods) and bool((periods["kinds"] == 1).all())


def _follows_sales(entries: pl.DataFrame) -> bool:
    """Whether a panel's column was made from a log, so that it is blank wherever nothing sold."""
    unsold, marked = pl.col("sold") == 0, pl.col("value").fill_null(0) != 0
    rows = entries.filter(pl.col("sold") >= 0)
    idle, exceptions, blank_sales, expected = rows.select(
        idle=unsold.sum(),
        exceptions=(unsold & marked).sum(),
        blank_sales=(~marked).filter(~unsold).mean(),
        # Even a promotion that quadrupled demand would leave some periods without a sale.
        expected=(unsold.mean().over("item") ** 4 * marked).sum(),
    ).row(0)
    if not idle or exceptions > 0.01 * idle or blank_sales is None:
        return False
    return bool(blank_sales <= 0.05 or expected > 5 + 5 * exceptions)


def sold_out_flags(name: str, values: pl.Series, notes: list[str]) -> np.ndarray:
    """Per cell. A column that is named for stock or availability says the opposite."""
    if values.dtype == pl.String:
        if not (words := matching(values, _EMPTY)).any():
            found = quoted(values.drop_nulls()[0])
            raise refusal("sold_out", f": {quoted(name)} must hold yes or no, but has {found}")
        return words
    empty = values > 0
    if names.has_role(name, *names.LEFT_ON_SHELF) and not names.has_role(name, _NONE_LEFT):
        notes.append(f"An item was taken to have sold out where {quoted(name)} is 0 or no.")
        empty = values <= 0
    elif (share := empty.sum() / max(len(empty), 1)) > 0.5 and not empty.all():
        notes.append(
            f"{quoted(name)} marks {share:.0%} of its entries as sold out. If it gives the stock "
            "that was left, call it 'stock'."
        )
    return empty.fill_null(False).to_numpy()


def sold_out(name: str, cells: PeriodCells, shape: tuple[int, ...], notes: list[str]) -> np.ndarray:
    """(items, periods): whether the shelf was empty at any time in the period."""
    inside = (cells.period >= 0) & (cells.period < shape[1])
    marked = sold_out_flags(name, cells.values, notes) & inside
    flags = np.zeros(shape, bool)
    flags[slice(None) if cells.item is None else cells.item[marked], cells.period[marked]] = True
    return flags
