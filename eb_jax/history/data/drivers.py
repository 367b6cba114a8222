"""A promotion, price or event, on a scale that items share, and its value where none is given."""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.attributes import encode
from eb_jax.core.precision import Array
from eb_jax.history.data.terms import Term, rows
from eb_jax.history.effects.credibility import add_up
from eb_jax.history.hyperparameters import HYPER

PEER_FORMS = "peers while on", "peers while off"
BESIDE_FORMS = "beside while on", "beside while off"
BLOCK = 1024
_SETTLED_RISE = 3  # periods: a price is seldom raised for a short time, though often cut


class Driver(NamedTuple):
    """How one driver's values are read.

    Attributes:
        name: As the user gave it.
        form: "flag" (of two values), "price" (taken in logs), "number" or "labels". Or one of
            `PEER_FORMS`: the share of an item's peers whose flag is on, while its own is on or off.
            Or of `BESIDE_FORMS`: the share of the nearby periods whose flag is on, likewise.
        labels: Those that the history holds; for peers, the attribute that they share.
        usual: (items or 1, 1) the value at which it has no effect, in logs for a price.
        scale: The size of a typical departure from that.
        reach: (2,) the departures, in those sizes, beyond which no effect is extrapolated.
        lately: (items or 1, periods) the last encoded values of a flag, price or number.
        peers: (items,) each item's group of peers, or -1.
    """

    name: str
    form: str
    labels: Array
    usual: Array
    scale: float
    reach: Array
    lately: Array | None = None
    peers: Array | None = None

    @property
    def knots(self) -> int:
        return len(self.labels) if self.form == "labels" else 1

    def encoded(self, values: Array) -> Array:
        """Checked values as float32: departures from the usual, or positions in `labels`.

        For the forms that come of a flag, `values` are that flag's, encoded.
        """
        if self.form == "labels":
            names, codes = encode(values)
            known = {label: at for at, label in enumerate(self.labels)}
            return np.array([*(known.get(name, -1) for name in names), -1], np.float32)[codes]
        if self.form in BESIDE_FORMS:
            return values
        if self.peers is not None:
            on = np.broadcast_to(values == 1, (len(self.peers), values.shape[1]))
            departure = (peers_share(on, self.peers) - self.usual) / self.scale
            applies = (on == (self.form == PEER_FORMS[0])) & ~np.isnan(departure + values)
            return np.where(applies, departure, 0).astype(np.float32)
        departure = np.empty((max(len(values), len(self.usual)), values.shape[1]), np.float32)
        for at in range(0, len(departure), BLOCK):  # a far origin needs float64, which is bulky
            some = slice(at, at + BLOCK)
            logs = on_scale(rows(values, some), self.form)
            departure[some] = (logs - rows(self.usual, some)) / self.scale
        return np.nan_to_num(departure, copy=False) if self.form == "flag" else departure

    def term(self, encoded: Array, periods: Array) -> Term:
        """The term over some periods, counted from the first of `encoded`."""
        values = self._values(encoded, periods)
        if self.form in BESIDE_FORMS:
            share = self.share_beside(encoded, periods)
            on = self.form == BESIDE_FORMS[0]
            values = values * (share - self.usual) if on else (1 - values) * share
        if self.form == "labels":
            return Term.labelled(values, len(self.labels))
        return Term.times(values)

    def share_beside(self, encoded: Array, periods: Array) -> Array:
        """Of the periods near each, in which a flag is on."""
        near = [shift for shift in range(-HYPER.beside, HYPER.beside + 1) if shift]
        return sum(self._values(encoded, periods + shift) for shift in near) / len(near)

    def _values(self, encoded: Array, periods: Array) -> Array:
        inside = (periods >= 0) & (periods < encoded.shape[1])
        if inside.all() and len(periods) and np.array_equal(periods, np.arange(len(periods))):
            values = encoded[:, : len(periods)]  # no copy of a large table
        else:
            size = len(encoded) if self.lately is None else max(len(encoded), len(self.lately))
            values = np.full((size, len(periods)), np.nan, np.float32)
            values[:, inside] = encoded[:, periods[inside]]
            if self.lately is not None:
                values[:, periods < 0] = self.lately[:, periods[periods < 0]]
        unknown = np.isnan(values)
        return np.where(unknown, self._resting(), values) if unknown.any() else values

    def take(self, items: Array) -> Self:
        """Enough of it for some items' terms."""
        return self if self.lately is None else self._replace(lately=rows(self.lately, items))

    def after(self, encoded: Array, periods: int) -> Self:
        """When the first periods of `encoded` have passed."""
        if self.lately is None:
            return self
        kept = self.lately.shape[1]
        new = self._values(encoded, np.arange(max(periods - kept, 0), periods))
        return self._replace(lately=side_by_side(self.lately, new)[:, -kept:].copy())

    def _resting(self) -> Array:
        """What it is taken to be where it is not given: its recent median, or a newer level."""
        if self.lately is None:
            return np.float32(-(self.form == "labels"))
        kept = self.lately.shape[1]
        middle = _low_median(self.lately)
        if self.form in ("flag", *BESIDE_FORMS):
            return np.minimum(middle, self.lately[:, -1:])
        settled = self.lately[:, -max(kept // 4, _SETTLED_RISE) :]
        risen = settled[:, -_SETTLED_RISE:] if self.form == "price" else settled
        level = middle.clip(risen.min(axis=1, keepdims=True), settled.max(axis=1, keepdims=True))
        # A discount has a level to return to; the weather has none.
        returns = (self.form == "price") | (np.mean(self.lately == middle, axis=1) > 1 / 3)
        return np.where(returns[:, None], level, _low_median(settled))


def _low_median(table: Array) -> Array:
    middle = (table.shape[1] - 1) // 2
    return np.partition(table, middle, axis=1)[:, middle, None]


def side_by_side(earlier: Array, later: Array) -> Array:
    """Two tables of (items or 1, periods), one after the other."""
    size = max(len(earlier), len(later))
    return np.hstack([np.broadcast_to(x, (size, x.shape[1])) for x in (earlier, later)])


def on_scale(values: Array, form: str) -> Array:
    """In logs, for a price."""
    if form != "price":
        return values
    values = values.astype(np.float32)  # as files give them, so that arrays give the same fit
    return np.log(values, out=np.full_like(values, np.nan), where=values > 0)


def peers_share(on: Array, groups: Array) -> Array:
    """(items, periods) the share of the rest of each item's group that is on; NaN if alone."""
    others = add_up(np.ones(len(groups), np.float32), groups)[groups, None] - 1
    share = add_up(on.astype(np.float32), groups)[groups] - on
    return share / np.where(others > 0, others, np.nan)
