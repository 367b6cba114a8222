"""Two years of monthly orders for spare parts, beside Croston (SBA) with normal safety stock."""

import numpy as np
import polars as pl

import eb_jax as eb
from experiments.data import find

HOLDOUT = 24
EVERY = 3  # of the parts, in the order of the file
HOLDING = 0.02  # of the price, a month
SHORTAGES = (0.2, 0.6)  # of the price, for a lost sale


def compare(name: str, sales: np.ndarray, price: np.ndarray, lead_time: np.ndarray) -> None:
    """One replay gives every cell: its curve has the costs at other shortage costs."""
    base = SHORTAGES[0]
    result = eb.replay(
        sales,
        HOLDOUT,
        lead_time=lead_time,
        holding_cost=HOLDING * price,
        shortage_cost=base * price,
        refit=12,
        curve=[shortage / base for shortage in SHORTAGES],
    )
    curve = pl.DataFrame(result.curve())
    for shortage in SHORTAGES:
        cost = pl.col("holding_cost") + shortage / base * pl.col("shortage_cost")
        rows = curve.with_columns(cost=cost)
        told = rows.filter(np.isclose(rows["setting"], shortage / base))
        own, rule = (told.filter(policy=p).row(0, named=True) for p in result.policies[::2])
        best = rows.filter(policy="safety stock")["cost"].min()
        units, value = (result.stock_at(own["fill_rate"], x)[2] for x in ("stock", "holding_cost"))
        print(
            f"{name:22}{shortage:9g}{own['cost']:11,.0f}{rule['cost']:11,.0f}{best:11,.0f}"
            f"{own['fill_rate']:8.1%}{own['stock'] / units:8.2f}{own['holding_cost'] / value:8.2f}",
            flush=True,
        )


def main() -> None:
    print("Cost of replenish, of the rule, and of the rule at its best setting in hindsight;")
    print("replenish's fill rate, and its stock over the rule's at that rate, in units and value")
    if path := find("raf.csv"):
        table = pl.read_csv(path, infer_schema_length=None).filter(pl.col("price_gbp") > 0)[::EVERY]
        price, lead_time = (table[name].to_numpy() for name in ("price_gbp", "lead_time_months"))
        compare("raf", table[:, 4:].to_numpy(), price, lead_time)
    if path := find("carparts.csv"):
        sales = pl.read_csv(path, infer_schema_length=None)[::EVERY, 1:].cast(float).to_numpy()
        compare("carparts, lead time 2", sales, np.array(1.0), np.array(2))
