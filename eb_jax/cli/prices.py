"""Set aside the items whose prices cannot be used, so that they do not stop the rest."""

from collections.abc import Mapping

import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.tables.sales import Sales
from eb_jax.tables.wording import counted, listed, quoted

NEEDED = ("--revenue", "--cost", "--fixed-cost", "--horizon")


def unusable(sales: Sales, given: Mapping[str, str]) -> tuple[np.ndarray, list[str]]:
    """Per item, why it cannot be planned or None; and a line on each reason."""
    values = {flag: sales.values[flag] for flag in NEEDED if flag in sales.values}
    revenue, cost = values["--revenue"], values["--cost"]
    faults = [(flag, "is missing", np.isnan(value)) for flag, value in values.items()]
    faults += [(flag, "is negative", value < 0) for flag, value in values.items()]
    faults += [
        ("--revenue", "is zero", (revenue == 0) & (revenue > 0).any()),
        ("--cost", "is zero, so no quantity would be large enough", (cost == 0) & (revenue > 0)),
    ]
    reasons = np.full(len(revenue), None, object)
    usable = np.ones(len(revenue), bool)
    lines = []
    for flag, fault, rows in faults:
        if len(rows := np.flatnonzero(rows & usable)):
            usable[rows] = False
            reasons[rows] = f"not planned: {flag[2:].replace('-', ' ')} {fault}"
            more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
            lines.append(
                f"{flag} {quoted(given[flag])} {fault}, for {counted(len(rows), 'item')} "
                f"({listed(sales.items.gather(rows[:3]).to_list())}{more})."
            )
    if not usable.any():
        raise InputError("No item can be planned. " + " ".join(lines))
    return reasons, lines
