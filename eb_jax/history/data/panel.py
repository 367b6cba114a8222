"""Check a table of sales, and prepare it for the model."""

from typing import Any

import numpy as np

from eb_jax.core.checks import MAX_COUNT, as_numbers
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, is_traced
from eb_jax.history.hyperparameters import HYPER

ONE_OFF_FACTOR = 10


def as_panel(sales: Any, *, may_be_blank: bool = False) -> Array:
    """Whole numbers or NaN, as float64 of shape (items, periods)."""
    if is_traced(sales):
        raise InputError("a sales history cannot be fitted under jit or vmap", argument="sales")
    try:
        table = as_numbers("sales", sales)
    except InputError as error:
        if error.item is None or np.ndim(sales) != 2:
            raise
        item, period = divmod(error.item, np.shape(sales)[1])
        raise _bad_cell(error.problem, item, period) from None
    if table.ndim != 2 or not table.size:
        raise InputError(
            "sales must be a table with a row for each item and a column for each period, but it "
            f"has shape {table.shape}; for one total an item, use fit",
            argument="sales",
        )
    table = table.astype(float, copy=False)
    missing = np.isnan(table)
    good = missing | ((table >= 0) & (table <= MAX_COUNT) & (table == np.floor(table)))
    if not good.all():
        item, period = divmod(int(np.argmin(good)), table.shape[1])
        rule = f"be whole numbers from 0 to {MAX_COUNT:,}, or NaN where not observed"
        raise _bad_cell(f"sales must {rule}, but found {table[item, period]}", item, period)
    if missing.all() and not may_be_blank:
        raise InputError("sales has no observed period: every cell is NaN", argument="sales")
    return table


def _bad_cell(problem: str, item: int, period: int) -> InputError:
    return InputError(f"{problem} in period {period}", argument="sales", item=item)


def without_one_offs(sales: Array, known: Array | None = None) -> tuple[Array, Array, Array]:
    """A float32 copy with freak orders cut down; the items that had one; and the next `known`.

    An item's largest period counts for at most `ONE_OFF_FACTOR` times the larger of its next
    largest and what nine selling items in ten never exceed. An item seen once is left alone.
    `known` is (items,) that measure from earlier periods, NaN for an item not seen in them.
    """
    table = sales.astype(np.float32)
    rows = np.arange(len(table))
    units = np.fmax(table, -1)
    when = units.argmax(axis=1)
    largest = units[rows, when]
    units[rows, when] = -1
    next_largest = units[rows, units.argmax(axis=1)]  # on short rows, `max` is slower
    if known is not None:
        next_largest, ordinary = np.fmax(next_largest, known), np.nanmin(known)
    elif largest.max() > 0:
        ordinary = np.quantile(largest[largest > 0], 0.9, method="lower")
    else:
        ordinary = 1.0
    limit = ONE_OFF_FACTOR * np.maximum(next_largest, ordinary)
    freaks = np.flatnonzero((largest > limit) & (next_largest >= 0))
    table[freaks, when[freaks]] = limit[freaks]
    largest = np.maximum(largest, next_largest)
    return table, freaks, np.where(largest >= 0, np.maximum(largest, ordinary), np.nan)


def censored(table: Array, sold_out: Array | None) -> Array | None:
    """The flags, in the table's shape. A shelf that was empty throughout was not observed."""
    if sold_out is None:
        return None
    sold_out = sold_out.reshape(table.shape) & ~np.isnan(table)
    table[sold_out & (table == 0)] = np.nan
    return sold_out


def observed_periods(sales: Array) -> int:
    """How many periods there are up to the last in which any item was observed."""
    return next(end for end in range(sales.shape[1], 0, -1) if (sales[:, end - 1] >= 0).any())


def on_sale(sales: Array) -> Array:
    """(items, periods) the periods that say something of effects: those of an item's life.

    It leaves out any run of zeros that is too long to be chance: the item had yet to be launched,
    had ended, or was out of stock or season. A sale that got the item listed is no fair sample.
    """
    sold, observed = sales > 0, ~np.isnan(sales)
    run = np.cumsum(sold, axis=1, dtype=np.int32)
    count = run[:, -1:].copy()
    inner, idle = (run > 0) & (run < count), observed & ~sold
    frequency = count / (count + np.sum(idle & inner, axis=1, keepdims=True) + 2)
    run += np.arange(len(sales), dtype=np.int32)[:, None] * (sales.shape[1] + 1)
    length = np.bincount(run[idle], minlength=run[-1, -1] + 1).astype(np.float32)[run]
    # Of many runs between sales, one may be long by chance.
    bar = HYPER.telling_silence + np.log(count + 1, dtype=np.float32) * inner
    gap = idle & (length * np.float32(-np.log1p(-frequency)) > bar)
    alive = observed & ~gap & (count > 0)
    first = observed.argmax(axis=1)
    alive[first > 0, first[first > 0]] = False
    return alive


def launched(sales: Array) -> Array:
    """(items, periods) whether the item has sold yet. Until then it may not have been on sale."""
    return np.logical_or.accumulate(sales > 0, axis=1)
