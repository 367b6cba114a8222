"""The largest inputs accepted. Each is checked before the memory it guards is allocated."""

from eb_jax.core.errors import InputError

LIMITS = {
    "bytes when unpacked": 4_000_000_000,
    "bytes in one line": 10_000_000,
    "rows": 50_000_000,
    "columns": 20_000,
    "cells": 500_000_000,
    "items x periods": 250_000_000,
}
FIRST_YEAR, LAST_YEAR = 1900, 2100


# Of a driver's labels, as the history model has them. More, or longer, is free text.
MOST_LABELS, LONGEST_LABEL = 512, 200


def check_limit(name: str, what: str, size: int, advice: str = "Split the file.") -> None:
    if size > LIMITS[what]:
        raise InputError(f"{name} is past the limit of {LIMITS[what]:,} {what}. {advice}")
