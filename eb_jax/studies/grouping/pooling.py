"""Decide, group by group, whose sales each item should learn from."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from eb_jax.core.arrays import ArrayLike, Bools, Columns, Ints
from eb_jax.core.checks import as_amounts, require_seed
from eb_jax.core.errors import InputError
from eb_jax.core.precision import float64
from eb_jax.decisions.joined import join_demands
from eb_jax.distributions.demand import Demand
from eb_jax.methods.fitting import fit
from eb_jax.methods.protocol import Method
from eb_jax.studies.grouping.comparison import warn_unconverged
from eb_jax.studies.grouping.likelihood_ratio import Calibrated, calibrate, likelihood_ratios
from eb_jax.studies.grouping.samples import UNLABELLED, Labels, Rounding, Sample, labelled_sample

_FEWEST_ITEMS = 30
_CUTOFF = 0.01
_RESAMPLES = 199
_ENOUGH_EXTREME = 10
# Power is set by the smaller side, so a pool far larger than the group is subsampled.
_POOL_TO_GROUP, _SMALLEST_SUBSAMPLE = 10, 5000


class _Verdict(NamedTuple):
    learns_from: str  # "itself", "pool" or "catalogue"
    p_value: float
    reason: str


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Grouping:
    """The result of `pool_or_split`: a decision for each group, and the demand that follows."""

    _sample: Sample
    _labels: list[str]
    _verdicts: list[_Verdict]

    @property
    def split(self) -> Annotated[Bools, "items"]:
        """(items,) whether each item's group is fitted by itself."""
        return self._learning_from("itself")

    def table(self) -> Columns:
        """Columns with a row for each group: `group`, `items`, `decision`, `p_value`, `reason`."""
        sources, p_values, reasons = map(np.array, zip(*self._verdicts, strict=True))
        return {
            "group": np.array(self._labels),
            "items": np.bincount(self._sample.group),
            "decision": np.where(sources == "itself", "split", "pool"),
            "p_value": p_values,
            "reason": reasons,
        }

    def summary(self) -> str:
        """A line of text for each group."""
        return "\n".join(
            f"{group} ({items:,} item{'s' * (int(items) != 1)}): {decision}. {reason}"
            for group, items, decision, _, reason in zip(*self.table().values(), strict=True)
        )

    def predict(
        self, horizon: Annotated[ArrayLike, "#items"] = 1.0, method: str | Method = "auto"
    ) -> Demand:
        """Every item's demand over `horizon`, one number or (items,), in the input's order."""
        counts, exposure, _ = self._sample
        horizon = np.broadcast_to(as_amounts("horizon", horizon, counts.shape), counts.shape)

        def from_totals(items: Ints) -> Demand:
            fitted = fit(counts[items], exposure[items], method)
            # The other items are asked about as new ones, so that warnings give true positions.
            own = np.isin(np.arange(len(counts)), items)
            return fitted.predict(counts * own, horizon * own, exposure * own)[items]

        return self.combine(from_totals)

    def combine(self, predict: Callable[[Annotated[Ints, "chosen"]], Demand]) -> Demand:
        """Every item's demand from a model of your own, such as `fit_history`.

        `predict(items)` is called once for each set of items that are fitted together. It gets
        their positions, must learn from those items alone, and returns their demand.
        """
        group, split = self._sample.group, self.split
        everyone = np.ones(len(group), bool)
        fits = [(everyone, everyone)]
        if split.any():
            fits = [(group == own,) * 2 for own in np.unique(group[split])]
            fits += [(~split, self._learning_from("pool"))]
            fits += [(everyone, self._learning_from("catalogue"))]
        demands, positions = [], []
        for teachers, learners in fits:
            if learners.any():
                demand = predict(np.flatnonzero(teachers))
                if not isinstance(demand, Demand) or demand.shape != (teachers.sum(),):
                    problem = f"predict must return the demand of its {teachers.sum()} items"
                    raise InputError(f"{problem}, but gave {demand!r:.60}", argument="predict")
                demands.append(demand[learners[teachers]])
                positions.append(np.flatnonzero(learners))
        return demands[0] if len(demands) == 1 else join_demands(demands, positions)

    def _learning_from(self, source: str) -> Bools:
        return np.array([each.learns_from == source for each in self._verdicts])[self._sample.group]

    def __repr__(self) -> str:
        split = np.sum(self.table()["decision"] == "split")
        return f"Grouping(groups={len(self._labels)}, split={split})"


@float64
def pool_or_split(
    counts: Annotated[ArrayLike, "items"],
    groups: Annotated[Labels, "items"],
    exposure: Annotated[ArrayLike, "#items"] = 1.0,
    *,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> Grouping:
    """Decide for each group whether it is fitted by itself or with the others.

    Starting with the most unusual, each group is tested against the items still pooled, and leaves
    the pool if p <= 0.01. Unlabelled items and groups of under 30 learn from the whole catalogue.

    Args:
        counts: (items,) units demanded; for histories, the totals.
        groups: (items,) labels of any kind; None, NaN and "" mean unlabelled.
        exposure: One number or (items,).
        seed: Fixes the tests' resamples.
        progress: Called with (groups tested, total).

    >>> import numpy as np, eb_jax as eb
    >>> rng = np.random.default_rng(0)
    >>> counts = rng.poisson(rng.gamma(2.0, np.repeat([0.5, 0.5, 1.5], 100)))
    >>> grouping = eb.pool_or_split(counts, np.repeat(["seals", "belts", "bolts"], 100))
    >>> grouping.table()["decision"].tolist()
    ['pool', 'pool', 'split']
    >>> grouping.predict(horizon=2.0, method="gamma")
    Demand(shape=(300,))
    """
    require_seed(seed)
    sample, labels = labelled_sample(counts, groups, exposure)
    pool = sample.where(sample.exposure > 0)
    sizes = np.bincount(pool.group, minlength=len(labels))
    verdicts = {}
    for group, label in enumerate(labels):
        if label == UNLABELLED or sizes[group] < _FEWEST_ITEMS:
            why = "No label" if label == UNLABELLED else f"Under {_FEWEST_ITEMS} items observed"
            verdicts[group] = _Verdict(
                "catalogue", np.nan, f"{why}, so it learns from the whole catalogue."
            )
    waiting = _most_unusual_first(pool, [at for at in range(len(labels)) if at not in verdicts])
    total, converged, last_split = len(waiting), True, None
    while waiting:
        group = waiting.pop(0)
        if len(pool.group) - sizes[group] < _FEWEST_ITEMS:
            verdicts[group] = _Verdict("pool", np.nan, "Too few other items to compare it with.")
        else:
            test = _test_against_rest(pool, group, np.random.default_rng(seed))
            verdicts[group] = _judge(pool, group, test.p_value)
            converged &= test.converged
        if verdicts[group].learns_from == "itself":
            pool, last_split = pool.where(pool.group != group), group
            waiting = _most_unusual_first(pool, waiting)
        if progress:
            progress(total - len(waiting), total)
    for group, verdict in verdicts.items():
        alone = len(pool.group) - sizes[group] < _FEWEST_ITEMS
        if verdict.learns_from == "pool" and alone and last_split is not None:
            p_value = verdicts[last_split].p_value
            reason = (
                f"It differs from {labels[last_split]} (p = {p_value:.3g}), "
                "and no other group is left to pool with."
            )
            verdicts[group] = _Verdict("itself", p_value, reason)
    if not converged:
        warn_unconverged()
    return Grouping(sample, labels, [verdicts[group] for group in range(len(labels))])


def _most_unusual_first(pool: Sample, groups: list[int]) -> list[int]:
    """In this order, an odd group has left the pool before it can make the others look odd."""
    if len(groups) < 2:
        return groups
    place = np.zeros(pool.group.max() + 1, int)
    place[groups] = np.arange(1, len(groups) + 1)
    tally = Rounding(pool).cells(pool.counts).tally(place[pool.group])
    everyone = tally.weights.sum(axis=0)
    pairs = [tally._replace(weights=np.stack([own, everyone - own])) for own in tally.weights[1:]]
    statistics, _ = likelihood_ratios(pairs)
    return [groups[at] for at in np.argsort(-statistics, kind="stable")]


def _test_against_rest(pool: Sample, group: int, rng: np.random.Generator) -> Calibrated:
    inside = pool.group == group
    pair = pool._replace(group=inside.astype(int))
    surplus = np.sum(~inside) - max(_POOL_TO_GROUP * inside.sum(), _SMALLEST_SUBSAMPLE)
    if surplus > 0:
        kept = np.ones(len(inside), bool)
        kept[rng.choice(np.flatnonzero(~inside), surplus, replace=False)] = False
        pair = pair.where(kept)
    return calibrate(pair, rng, _RESAMPLES, _ENOUGH_EXTREME)


def _judge(pool: Sample, group: int, p_value: float) -> _Verdict:
    inside = pool.group == group
    own, rest = (pool.counts[side].sum() / pool.exposure[side].sum() for side in (inside, ~inside))
    evidence = (
        f"the {np.sum(~inside):,} other items in the pool "
        f"(p = {p_value:.3g}; mean rate {own:.3g} against {rest:.3g})."
    )
    if p_value <= _CUTOFF:
        return _Verdict("itself", p_value, f"Its rates are spread differently from {evidence}")
    return _Verdict("pool", p_value, f"No difference at the {_CUTOFF:.0%} level from {evidence}")
