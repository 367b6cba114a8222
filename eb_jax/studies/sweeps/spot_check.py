"""Repeat saved runs before adding to them.

A checkpoint records a method's settings but not its code, which its author may since have edited.
"""

import warnings

import numpy as np

from eb_jax.core.arrays import Bools
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.simulation import Chunk
from eb_jax.studies.sweeps.table import SCORES, Results
from eb_jax.studies.sweeps.truth import tabulate_truth
from eb_jax.studies.sweeps.workers import on_devices

_RUNS = 4  # of each prior
# In profit per item, over the revenue. Other hardware's rounding can tip a few items' decisions.
_TOLERANCE = 1e-4


def changed_methods(
    design: SweepDesign, saved: Results, capacity: int, suspects: list[str]
) -> list[str]:
    """The labels of the methods that no longer earn what was saved.

    A few runs are repeated, and then every run of the `suspects`.
    """
    changed = _changed(design, saved, capacity, list(design.methods), min(_RUNS, capacity))
    return changed or _changed(design, saved, capacity, suspects, design.runs)


def _changed(
    design: SweepDesign, saved: Results, capacity: int, labels: list[str], most_runs: int
) -> list[str]:
    if not labels:
        return []
    columns = [list(design.methods).index(label) for label in labels]
    design = design._replace(methods={label: design.methods[label] for label in labels})

    def differs(prior: int) -> Bools:
        runs = np.array(sorted(run for each, run in saved if each == prior)[:most_runs])
        truth = tabulate_truth(design, prior)
        chunks = np.split(runs, range(capacity, runs.size, capacity))
        now = np.concatenate([Chunk(design, prior, truth, c, capacity).scores() for c in chunks])
        then = np.array([saved[prior, run][:, columns] for run in runs])
        change = np.abs(now - then)[..., SCORES.index("profit")]
        return (change > _TOLERANCE * design.revenue).any(axis=(0, 1, 3))

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = list(on_devices(differs, list({prior for prior, _ in saved})))
    return [label for at, label in enumerate(labels) if any(each[at] for each in found)]
