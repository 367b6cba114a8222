"""`replay` as users call it: on arrays, on frames, or on a `Sales`."""

import inspect
from typing import Any

import numpy as np

from eb_jax.core.audience import audience, items_called
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.studies.replay import replay as study
from eb_jax.studies.replay.result import Replay
from eb_jax.workflow.labelled import in_place_of, is_labelled

_PER_ITEM = set(Terms._fields) - {"backorders", "arriving"}


@in_place_of(study.replay)
def replay(sales: Any, holdout: int, **settings: Any) -> Replay:
    if not is_labelled(sales):
        return study.replay(sales, holdout, **settings)
    from eb_jax.workflow.frames import as_sales, is_by_position, unlabelled

    inspect.signature(study.replay).bind(sales, holdout, **settings)
    if is_by_position(sales) and not any(isinstance(value, str) for value in settings.values()):
        units, items, settings = unlabelled(sales, settings)
        with items_called(items):
            return study.replay(units, holdout, **settings)
    return replay_sales(as_sales(sales), holdout, **settings)[0]


def replay_sales(
    sales: Any, holdout: int, lead_time_unit: str | None = None, **settings: Any
) -> tuple[Replay, list[str]]:
    """The replay of the items whose terms can be used, and the notes on reading them."""
    from eb_jax.workflow.fitting import require_history
    from eb_jax.workflow.inputs import gather
    from eb_jax.workflow.supply import require_given, usable_terms, without_unit

    given = {"order_cost": 0.0} | {name: settings.pop(name) for name in _PER_ITEM & set(settings)}
    require_given(given, "lead_time", "holding_cost", "shortage_cost", "order_cost")
    given["lead_time"], unit = without_unit(given["lead_time"], lead_time_unit)
    inputs = gather(sales, dict(sorted(given.items())))
    require_history(inputs.sales, "A replay")
    terms, reasons = usable_terms(inputs, unit, "Left out")
    terms |= {"on_hand": inputs.stock("on_hand")} if "on_hand" in inputs.values else {}
    kept = np.flatnonzero(~reasons.astype(bool))
    if inputs.sales.sold_out is not None:
        inputs.say("Sales that sold out are replayed as the demand, which was at least that.")
    if settings.get("arriving") is not None and len(settings["arriving"]) == len(reasons):
        settings["arriving"] = np.asarray(settings["arriving"])[kept]
    with inputs.naming(kept), audience().step("Replaying") as progress:
        settings = {"progress": progress} | inputs.sales._arguments(kept) | settings
        settings |= {name: values[kept] for name, values in terms.items()}
        return study.replay(inputs.sales.units[kept], holdout, **settings), inputs.notes
