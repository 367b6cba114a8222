"""The public panels, split as in the published comparisons."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

import eb_jax as eb
from experiments import data

HOLDOUTS = {"auto": 6, "carparts": 6, "raf": 12, "online_retail_weekly_orders": 4}
_PERIOD = re.compile(r"m\d\d|\d{4}-\d\d(-\d\d)?")


@dataclass
class Panel:
    """Complete series only, of which the last `holdout` periods are scored."""

    name: str
    sales: np.ndarray
    holdout: int
    fits: dict[int, eb.HistoryFit] = field(default_factory=dict)

    @property
    def periods(self) -> int:
        return self.sales.shape[1]

    def fit(self, origin: int) -> eb.HistoryFit:
        """The model of the first `origin` periods, fitted once for all the reports."""
        if origin not in self.fits:
            self.fits[origin] = eb.fit_history(self.sales[:, :origin])
        return self.fits[origin]


def read_sales(name: str) -> np.ndarray | None:
    """(items, periods), NaN where not observed; None if the file is not there."""
    if (path := data.find(f"{name}.csv")) is None:
        return None
    table = pl.read_csv(path, infer_schema=False, encoding="utf8-lossy")
    return table.select(filter(_PERIOD.fullmatch, table.columns)).cast(pl.Float64).to_numpy()


def load_panels(earlier: bool) -> list[Panel]:
    panels = []
    for name, holdout in HOLDOUTS.items():
        if (sales := read_sales(name)) is not None:
            sales = sales[~np.isnan(sales).any(axis=1)]
            panels.append(Panel(name, sales[:, :-holdout] if earlier else sales, holdout))
    return panels


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
