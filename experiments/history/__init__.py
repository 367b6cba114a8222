"""The history model on four public panels and on simulated constant-rate ones."""

import argparse

from experiments.history import accuracy, calibration, constant_rates, profit
from experiments.history.panels import load_panels

ON_PANELS = {"accuracy": accuracy, "profit": profit, "calibration": calibration}


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments history", description=__doc__)
    parser.add_argument("--only", choices=[*ON_PANELS, "constant_rates"])
    parser.add_argument(
        "--earlier",
        action="store_true",
        help="drop each panel's final periods first; use this while changing the model",
    )
    options = parser.parse_args(argv)
    chosen = [part for name, part in ON_PANELS.items() if options.only in (None, name)]
    if chosen and (panels := load_panels(options.earlier)):
        for part in chosen:
            part.report(panels)
    if options.only in (None, "constant_rates"):
        constant_rates.report()
