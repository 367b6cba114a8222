"""Write the simulated example files: `python examples/simulate.py [FOLDER]`."""

import csv
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np


def save(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def prices(rng: np.random.Generator, items: int) -> list[str]:
    return [f"{price - 0.05:.2f}" for price in np.ceil(rng.lognormal(3.4, 0.6, items))]


def catalogue(path: Path, rng: np.random.Generator, items: int = 600) -> None:
    """A year's sales. Fasteners sell faster than the other two categories, which are alike."""
    category = rng.choice(["fasteners", "seals", "bearings"], items)
    rates = rng.weibull(1.8, items) * np.where(category == "fasteners", 6.0, 2.0)
    codes = [f"P{number:04}" for number in range(1, items + 1)]
    columns = codes, category, rng.poisson(rates), prices(rng, items), rng.poisson(0.7, items)
    save(path, ["item", "category", "sales", "price", "on_hand"], zip(*columns, strict=True))


def history(path: Path, rng: np.random.Generator, items: int = 300, months: int = 24) -> None:
    """Monthly sales that drift and come in lumps. One item in ten is launched late."""
    drift = np.exp(np.cumsum(rng.normal(0, 0.12, (items, months)), axis=1))
    orders = rng.poisson(rng.gamma(1.2, 0.8, (items, 1)) * drift)
    sales = (orders + rng.poisson(orders * rng.gamma(0.6, 1.0, (items, 1)))).astype(str)
    launch = np.where(rng.random(items) < 0.1, rng.integers(1, months - 3, items), 0)
    sales[np.arange(months) < launch[:, None]] = ""
    labels = (np.datetime64("2024-01") + np.arange(months).astype("m8[M]")).astype(str)
    rows = ([f"H{i + 1:04}", price, *sales[i]] for i, price in enumerate(prices(rng, items)))
    save(path, ["item", "price", *labels], rows)


def sales_log(path: Path, rng: np.random.Generator, items: int = 80, lines: int = 900) -> None:
    """A year of invoice lines, with a few discounts and returns."""
    popularity = rng.gamma(1.2, size=items)
    item = rng.choice(items, lines, p=popularity / popularity.sum())
    day = np.datetime64("2025-01-01") + rng.integers(0, 365, lines).astype("m8[D]")
    quantity = rng.geometric(0.65, lines)
    price = np.array(prices(rng, items), float)[item] * rng.choice([1, 0.9], lines, p=[0.9, 0.1])
    rows = [
        (str(day[i]), f"{item[i] + 1:05}", quantity[i], f"{price[i]:.2f}") for i in range(lines)
    ]
    for i in rng.choice(np.flatnonzero(day < np.datetime64("2025-12-01")), 12, replace=False):
        rows.append((str(day[i] + np.timedelta64(9, "D")), rows[i][1], -quantity[i], rows[i][3]))
    save(path, ["date", "item", "quantity", "price"], sorted(rows))


def stock(path: Path, rng: np.random.Generator) -> None:
    """A stock list for the history's items, and the orders that are under way."""
    with path.with_name("history.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    codes = [row[0] for row in rows]
    recent = np.array([np.mean([int(cell) for cell in row[-6:] if cell]) for row in rows])
    days = rng.choice([30, 60, 90], len(rows))
    on_hand = rng.poisson((recent + 0.2) * rng.gamma(2.0, 1.8, len(rows)))
    packs = np.where(recent > 2, rng.choice([1, 6, 12], len(rows)), 1)
    save(
        path,
        ["item", "on_hand", "lead_days", "pack"],
        zip(codes, on_hand, days, packs, strict=True),
    )
    due = np.datetime64("2025-12-29") + rng.integers(0, days).astype("m8[D]")
    units = packs * np.ceil(1.5 * recent / packs).astype(int)
    placed = np.flatnonzero((units > 0) & (rng.random(len(rows)) < 0.4))
    orders = [(codes[i], units[i], due[i]) for i in placed]
    save(path.with_name("open_orders.csv"), ["item", "quantity", "due"], orders)


def shop(path: Path, rng: np.random.Generator, items: int = 60, weeks: int = 117) -> None:
    """Weekly sales with seasons, promotions, price changes and sell-outs; and 8 weeks of plans."""
    dates = np.datetime64("2023-08-07") + 7 * np.arange(weeks + 8).astype("m8[D]")
    day, shape = (dates - dates.astype("M8[Y]")).astype(int), (items, len(dates))
    summer, christmas = np.cos(2 * np.pi * (day - 190) / 365), np.exp(-(((day - 346) / 18) ** 2))
    seasons = {"garden": 0.7 * summer, "kitchen": 0.4 * christmas, "toys": 1.2 * christmas}
    category = rng.choice(list(seasons), items)
    promo = rng.random(shape) < 0.08
    markup = rng.choice([0.85, 1, 1, 1.1], (items, 10)).repeat(13, axis=1)[:, : len(dates)]
    price = np.ceil(rng.lognormal(2.8, 0.5, (items, 1)) * markup) - 0.05
    logs = np.array([seasons[name] for name in category]) + rng.normal(0, 0.02, shape).cumsum(1)
    usual = rng.gamma(1.5, 6.0, (items, 1)) * np.exp(logs) * markup**-1.5
    lift = rng.lognormal(np.log(2), 0.15, (items, 1)) ** promo
    demand = rng.poisson(usual * lift * rng.gamma(25, 1 / 25, shape))
    # The shop under-orders for promotions, and one delivery in twenty comes short.
    shelf = np.ceil((2 * usual + 4) * np.where(rng.random(shape) < 0.05, 0.3, 1)).astype(int)
    record = np.stack([np.minimum(demand, shelf), demand >= shelf], axis=-1).astype(str)
    record[:, weeks:] = ""
    rows = (
        (f"S{i + 1:03}", date, category[i], f"{price[i, t]:.2f}", int(promo[i, t]), *record[i, t])
        for i in range(items)
        for t, date in enumerate(dates)
    )
    save(path, ["item", "week", "category", "price", "promo", "sales", "sold_out"], rows)


def suppliers(path: Path, rng: np.random.Generator) -> None:
    """Offers for the history's items. One supplier is quick and dear, and one has price breaks."""
    with path.with_name("history.csv").open() as file:
        items = [(row[0], float(row[1])) for row in list(csv.reader(file))[1:]]
    terms = {"Alder": (60, 0.55, 2500), "Birch": (10, 0.63, 0), "Cedar": (30, 0.58, 1000)}
    terms["Dogwood"] = (45, 0.56, 800)
    rows = []
    for code, price in items:
        shares = [0.38, 0.3, 0.3, 0.02]
        for name in sorted(rng.choice(list(terms), rng.integers(1, 3), replace=False, p=shares)):
            days, share, _ = terms[name]
            cost, pack = price * share * rng.uniform(0.97, 1.03), rng.choice([1, 1, 1, 6])
            rows.append((code, name, f"{cost:.2f}", days, pack, pack))
            if name == "Alder":
                rows.append((code, name, f"{0.9 * cost:.2f}", days, pack, 24))
    save(path, ["item", "supplier", "unit_cost", "lead_days", "pack", "min_qty"], rows)
    minimums = ((name, minimum) for name, (*_, minimum) in terms.items())
    save(path.with_name("supplier_terms.csv"), ["supplier", "min_order_value"], minimums)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for seed, write in enumerate([catalogue, history, sales_log, stock, shop, suppliers]):
        write(folder / f"{write.__name__}.csv", np.random.default_rng(seed))
