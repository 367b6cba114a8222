"""A year of weekly orders by the rules of the VN2 Inventory Planning Challenge.

An order misses two weeks. A unit left at the end of a week costs 0.2, and a lost sale 1. Weeks in
which an item was out of stock have no known demand, and cost nothing.
"""

import numpy as np
import polars as pl

import eb_jax as eb
from experiments.data import find

WEEKS = 52


def main() -> None:
    if not (path := find("vn2/sales.csv")):
        return
    sales, in_stock, items = (
        pl.read_csv(path.with_name(f"{name}.csv"), infer_schema_length=None)
        for name in ("sales", "in_stock", "items")
    )
    weeks = sales.columns[2:]
    units = np.where(in_stock[weeks].to_numpy() == 1, sales[weeks].to_numpy(), np.nan)
    # Each of the shelf and the two deliveries under way starts with a week's recent sales.
    week = np.nan_to_num(units[:, -WEEKS - 8 : -WEEKS]).mean(axis=1).round()
    result = eb.replay(
        units,
        WEEKS,
        on_hand=week,
        arriving=np.c_[week, week],
        lead_time=2,
        holding_cost=0.2,
        shortage_cost=1.0,
        dates=np.array(weeks, "datetime64[D]"),
        attributes={name: items[name].cast(str).to_numpy() for name in items.columns},
        refit=1,
        curve=(),
    )
    print(result.summary())
