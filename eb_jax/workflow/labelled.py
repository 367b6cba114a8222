"""`fit_history` and `backtest` as users call them: on arrays, on frames, or on a `Sales`.

Table libraries are imported only for input that comes from one.
"""

import inspect
import os
from collections.abc import Callable
from typing import Any, TypeVar

from eb_jax.core.audience import items_called
from eb_jax.core.labels import is_a, is_frame, warn_of_mixed_order
from eb_jax.history import model
from eb_jax.studies import backtest as replay

Wrapper = TypeVar("Wrapper")


def in_place_of(function: Callable[..., Any]) -> Callable[[Wrapper], Wrapper]:
    """Take a function's signature and docstring, but keep a name by which pickle can find it."""

    def decorate(wrapper: Any) -> Any:
        wrapper.__wrapped__, wrapper.__doc__ = function, function.__doc__
        return wrapper

    return decorate


@in_place_of(model.fit_history)
def fit_history(sales: Any, **settings: Any) -> model.HistoryFit:
    if not is_labelled(sales):
        return model.fit_history(sales, **settings)
    from eb_jax.workflow.frames import unlabelled

    warn_of_mixed_order(model.fit_history, (sales,), settings)
    units, items, settings = unlabelled(sales, settings)
    with items_called(items):
        fit = model.fit_history(units, **settings)
    return fit if items is None else fit._labelled(items.tolist())


@in_place_of(replay.backtest)
def backtest(sales: Any, holdout: int, **settings: Any) -> replay.Backtest:
    if not is_labelled(sales):
        return replay.backtest(sales, holdout, **settings)
    from eb_jax.workflow.comparing import backtest_sales
    from eb_jax.workflow.frames import as_sales, is_by_position, unlabelled

    usual = inspect.signature(replay.backtest).parameters
    prices = {n: settings.get(n, usual[n].default) for n in ("revenue", "cost", "fixed_cost")}
    if is_by_position(sales) and not any(isinstance(price, str) for price in prices.values()):
        warn_of_mixed_order(replay.backtest, (sales,), settings)
        units, items, settings = unlabelled(sales, settings)
        with items_called(items):
            return replay.backtest(units, holdout, **settings)
    sales = as_sales(sales)
    settings = unlabelled(sales, {n: v for n, v in settings.items() if n not in prices})[2]
    return backtest_sales(sales, prices, holdout=holdout, **settings)


def is_labelled(sales: Any) -> bool:
    read = is_a(sales, "eb_jax.tables.sales", "Sales") or isinstance(sales, os.PathLike)
    indexed = is_a(sales, "pandas", "Series") and sales.index.nlevels > 1
    return read or indexed or is_frame(sales)
