"""Public forecasting contests, scored independently of eb_jax.

A forecaster takes a `Case` and levels, and returns quantiles of shape (levels, items, steps).
It never sees the future's sales.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("EB_JAX_DATA", ""))
DECILES = np.arange(1, 10) / 10
M5_LEVELS = np.array([0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995])


@dataclass(frozen=True)
class Case:
    """`dates` and each driver cover the periods of `sales` and then `steps` more."""

    sales: np.ndarray  # (items, periods), NaN where not observed
    dates: np.ndarray
    attributes: dict[str, np.ndarray] = field(default_factory=dict)  # (items,) labels
    drivers: dict[str, np.ndarray] = field(default_factory=dict)  # (items, dates) or (dates,)
    sold_out: np.ndarray | None = None  # like `sales`: demand was at least the sales
    steps: int = 0
    country: str | None = None  # whose public holidays apply, as an ISO code

    def cut(self, origin: int, steps: int) -> Case:
        """What was known after `origin` periods."""
        return replace(
            self,
            sales=self.sales[:, :origin],
            dates=self.dates[: origin + steps],
            drivers={name: x[..., : origin + steps] for name, x in self.drivers.items()},
            sold_out=None if self.sold_out is None else self.sold_out[:, :origin],
            steps=steps,
        )


Forecaster = Callable[[Case, np.ndarray], np.ndarray]


def _wide(name: str, keys: int = 1) -> pd.DataFrame:
    table = pd.read_csv(DATA / name, index_col=list(range(keys)))
    return table.set_axis(pd.to_datetime(table.columns), axis=1).astype(float)


def _case(table: pd.DataFrame, **rest: dict) -> Case:
    return Case(table.to_numpy(), table.columns.to_numpy("datetime64[D]"), **rest)


def hospital() -> Case:
    return _case(_wide("hospital.csv"))


def carparts() -> Case:
    return _case(_wide("carparts.csv"))


def pasta(promotions: bool = False) -> Case:
    sales = _wide("pasta/sales.csv.gz")
    days = pd.date_range(sales.columns[0], sales.columns[-1])
    if not promotions:
        return _case(sales.reindex(columns=days))
    return _case(
        sales.reindex(columns=days),
        attributes={"brand": sales.index.str[:2].to_numpy(str)},
        drivers={"promo": _wide("pasta/promo.csv.gz").reindex(columns=days).fillna(0).to_numpy()},
    )


def m5() -> Case:
    read = lambda name: pd.read_csv(DATA / "m5" / name, index_col=0)  # noqa: E731
    return m5_case(read("sales.csv.gz"), read("prices.csv.gz"), read("calendar.csv"))


def m5_case(sales: pd.DataFrame, prices: pd.DataFrame, calendar: pd.DataFrame) -> Case:
    """Days on which an item had no price, and so was not on sale, are not observed."""
    calendar = calendar.iloc[: sales.shape[1]]
    price = prices.loc[sales.index, calendar["wm_yr_wk"].astype(str)].to_numpy(float)
    snap = np.stack([calendar[f"snap_{name.split('_')[3]}"] for name in sales.index])
    event = calendar["event_name_1"].fillna("").to_numpy(str)
    return Case(
        np.where(np.isnan(price), np.nan, sales.to_numpy(float)),
        calendar["date"].to_numpy("datetime64[D]"),
        drivers={"price": price, "snap": snap.astype(float), "event": event},
    )


def vn2() -> Case:
    sales, items = _wide("vn2/sales.csv", 2), pd.read_csv(DATA / "vn2/items.csv")
    attributes = {name: items[name].to_numpy(str) for name in items}
    return _case(sales.where(_wide("vn2/in_stock.csv", 2) == 1), attributes=attributes)


def _labels(table: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: table.index.get_level_values(name).to_numpy(str) for name in table.index.names}


def pbs() -> Case:
    scripts = _wide("pbs.csv.gz", 4)
    return _case(scripts, attributes=_labels(scripts))


def bakery() -> Case:
    """Rain and temperature are as they turned out, and so stand for a perfect weather forecast."""
    names = ["promo", "promo_last_week", "rain", "temperature"]
    sales = _wide("bakery/sales.csv.gz", 2)
    drivers = {name: _wide(f"bakery/{name}.csv.gz", 2).to_numpy() for name in names}
    return replace(_case(sales, attributes=_labels(sales), drivers=drivers), country="DE")


def favorita() -> Case:
    """Till transactions by store. Days without a record, closures among them, are not observed."""
    visits = _wide("favorita/transactions.csv.gz", 5)
    drivers = {
        "event": pd.read_csv(DATA / "favorita/events.csv.gz")["event"].fillna("").to_numpy(str),
        "local_holiday": _wide("favorita/local_holiday.csv.gz").to_numpy(),
    }
    return _case(visits, attributes=_labels(visits), drivers=drivers)


def _pinball(
    case: Case, forecast: Forecaster, origin: int, steps: int, levels: np.ndarray
) -> np.ndarray:
    quantiles = np.asarray(forecast(case.cut(origin, steps), levels), float)
    assert quantiles.shape == (len(levels), len(case.sales), steps)
    assert np.isfinite(quantiles).all()
    error, q = case.sales[:, origin : origin + steps] - quantiles, levels[:, None, None]
    return np.maximum(q * error, (q - 1) * error)


def fev_loss(
    case: Case, forecast: Forecaster, steps: int, windows: int, lag: int, back: int = 0
) -> float:
    """fev-bench's scaled quantile loss. `back` periods are first dropped from the end."""
    losses = []
    for origin in case.sales.shape[1] - back - steps * np.arange(windows, 0, -1):
        past = case.sales[:, :origin]
        scale = np.nanmean(np.abs(past[:, lag:] - past[:, :-lag]), axis=1)[:, None]
        loss = 2 * _pinball(case, forecast, origin, steps, DECILES) / np.where(scale, scale, np.nan)
        losses.append(np.nanmean(loss))
    return float(np.mean(losses))


def gift_loss(case: Case, forecast: Forecaster, steps: int = 12, back: int = 0) -> float:
    """GIFT-Eval's weighted quantile loss."""
    origin = case.sales.shape[1] - back - steps
    total = np.nansum(case.sales[:, origin : origin + steps])
    return float(2 * np.nansum(_pinball(case, forecast, origin, steps, DECILES)) / 9 / total)


def m5_loss(case: Case, forecast: Forecaster, back: int = 0) -> float:
    """The M5's item-level pinball loss over 28 days, scaled, and weighted by recent takings."""
    origin = case.sales.shape[1] - back - 28
    past = np.nan_to_num(case.sales[:, :origin])
    started = past.cumsum(axis=1)[:, :-1] > 0
    scale = (np.abs(np.diff(past)) * started).sum(axis=1) / np.maximum(started.sum(axis=1), 1)
    takings = np.nansum((past * case.drivers["price"][:, :origin])[:, -28:], axis=1) * (scale > 0)
    loss = np.nan_to_num(_pinball(case, forecast, origin, 28, M5_LEVELS)).mean(axis=(0, 2))
    return float(takings @ (loss / np.where(scale, scale, 1)) / takings.sum())


def totals_covered(
    case: Case, sample: Callable[[Case], np.ndarray], steps: int, windows: int
) -> float:
    """How often the 90% interval for a period's total over all items holds the real one.

    `sample` gives whole futures, of shape (draws, items, steps).
    """
    inside = []
    for origin in case.sales.shape[1] - steps * np.arange(windows, 0, -1):
        real = case.sales[:, origin : origin + steps]
        totals = (sample(case.cut(origin, steps)) * ~np.isnan(real)).sum(axis=1)
        low, high = np.quantile(totals, [0.05, 0.95], axis=0)
        inside.append((low <= np.nansum(real, axis=0)) & (np.nansum(real, axis=0) <= high))
    return float(np.mean(inside))


def capped(case: Case, cover: float = 1.5) -> Case:
    """Real demand as a thinly stocked shop would have recorded it: its shelf holds `cover` times
    the item's mean demand over the 56 periods before, rounded up."""
    recent = pd.DataFrame(case.sales.T).rolling(56, min_periods=1).mean().shift().to_numpy().T
    shelf = np.maximum(np.ceil(cover * np.nan_to_num(recent, nan=np.inf)), 1)
    return replace(case, sales=np.minimum(case.sales, shelf), sold_out=case.sales >= shelf)
