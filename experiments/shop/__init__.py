"""The history model where demand has seasons, promotions and sell-outs."""

import argparse
import importlib

from experiments import data

PARTS = ("accuracy", "stories", "sell_outs", "service", "hard_cases", "ablation")
NEEDED = (
    *(f"{folder}/sales.csv.gz" for folder in ("pasta", "m5", "bakery")),
    *(
        "vn2/sales.csv",
        "favorita/transactions.csv.gz",
        "hospital.csv",
        "carparts.csv",
        "pbs.csv.gz",
    ),
)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments shop", description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument(
        "--earlier",
        action="store_true",
        help="use earlier periods and other seeds, as when changing the model",
    )
    parser.add_argument("--boosted", action="store_true", help="score LightGBM too, which is slow")
    options = parser.parse_args(argv)
    if options.only == "stories" or all([data.find(name) for name in NEEDED]):  # noqa: C419, each missing file is named
        for part in [options.only] if options.only else PARTS:
            importlib.import_module(f"experiments.shop.{part}").report(options)
