"""`replenish` beside exact optima, on public data, and against the clock."""

import argparse

from experiments.ordering import optimality, spare_parts, speed, vn2

PARTS = {
    "optimality": optimality.main,
    "vn2": vn2.main,
    "spare_parts": spare_parts.main,
    "speed": speed.main,
}


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments ordering", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parts = parser.parse_args(argv).parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in parts:
        PARTS[name]()
