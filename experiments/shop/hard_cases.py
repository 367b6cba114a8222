"""New items, silent items, a driver of pure noise, and one more sale."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import eb_jax as eb
from experiments.history.panels import read_sales, show
from experiments.shop import contests
from experiments.shop.accuracy import forecast

SILENT_WEEKS = 8


def new_items() -> Iterator[tuple[str, str]]:
    table = pd.read_csv(contests.DATA / "m5/monthly.csv.gz")
    units, dates = table.iloc[:, 3:].to_numpy(float), table.columns[3:].to_numpy("datetime64[M]")
    hidden = np.random.default_rng(0).random(len(units)) < 0.1
    past = np.where(hidden[:, None], np.nan, units[:, :-1])
    for label, attributes in ("with attributes", table.iloc[:, :3]), ("without", None):
        demand = eb.fit_history(past, dates=dates, attributes=attributes).predict()[hidden]
        levels = contests.DECILES[:, None]
        error = units[hidden, -1] - demand.quantile(levels)
        loss = np.maximum(levels * error, (levels - 1) * error).mean()
        yield f"Pinball loss on a hidden tenth of m5's monthly series, {label}", f"{loss:.2f}"


def silent_items() -> Iterator[tuple[str, str]]:
    path = contests.DATA / "online_retail_transactions.csv.gz"
    units = eb.read_sales(
        path, item="StockCode", demand="Quantity", date="InvoiceDate", period="week"
    ).units
    sums = []
    for origin in range(20, units.shape[1] - 3, 4):
        silent = units[:, :origin].any(axis=1) & ~units[:, origin - SILENT_WEEKS : origin].any(
            axis=1
        )
        expected = eb.fit_history(units[:, :origin]).predict(4).mean()[silent].sum()
        sums.append([expected, units[silent, origin : origin + 4].sum()])
    ratios, pooled = np.divide(*np.transpose(sums)), np.divide(*np.sum(sums, axis=0))
    spread = f"{pooled:.2f} (by origin {ratios.min():.2f} to {ratios.max():.2f})"
    yield "Online retail: the forecast for items silent for 8 weeks, over their sales", spread


def noise() -> Iterator[tuple[str, str]]:
    case = contests.vn2()
    noisy = replace(case, drivers={"noise": np.random.default_rng(0).normal(size=case.sales.shape)})
    without, with_noise = (contests.gift_loss(each, forecast) for each in (case, noisy))
    yield "vn2: the loss that a driver of pure noise adds", f"{with_noise / without - 1:+.2%}"


def one_more_sale() -> Iterator[tuple[str, str]]:
    def quantities(sales: np.ndarray) -> np.ndarray:
        return eb.newsvendor(eb.fit_history(sales).predict(), 1.0, 0.4).quantity

    sales, rng = read_sales("online_retail_weekly_orders"), np.random.default_rng(0)
    before, changed = quantities(sales), []
    for item in rng.choice(len(sales), 4):
        more = sales.copy()
        more[item, -1] += 1
        changed.append(np.mean(quantities(more) != before))
    yield (
        "Online retail: quantities changed by one more sale, most of four tries",
        f"{max(changed):.2%}",
    )


def report(_: Namespace) -> None:
    parts = new_items, silent_items, noise, one_more_sale
    show(__doc__, ["Case", "Result"], (row for part in parts for row in part()))
