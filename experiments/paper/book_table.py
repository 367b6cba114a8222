"""The publisher's titles: fitted on the sales of 2022, with the profit realised in 2023."""

from pathlib import Path

import polars as pl

import eb_jax as eb
from experiments import data
from experiments.paper import published
from experiments.paper.common import write

FIXED_COSTS = (3, 4, 5, 6, 7)


def books(out: Path) -> None:
    if (path := data.find("books.csv")) is None:
        return
    titles = pl.read_csv(path, infer_schema_length=None)
    past, future, price = (titles[name] for name in ("sales_2022", "sales_2023", "price"))
    table: dict[str, list[float]] = {"fixed_cost": list(FIXED_COSTS)}
    for method in (*published.BOOKS, "smooth"):
        demand = eb.fit(past, method=method).predict(past)
        table[method] = [
            eb.realised_profit(eb.newsvendor(demand, *prices).quantity, future, *prices).sum()
            for prices in ((0.2 * price, 0.08 * price, fixed) for fixed in FIXED_COSTS)
        ]
    table |= {f"paper_{method}": profits for method, profits in published.BOOKS.items()}
    write(pl.DataFrame(table), out / "books.csv")
