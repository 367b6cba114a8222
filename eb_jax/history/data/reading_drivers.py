"""Check the drivers that a user gives, and decide how each is to be read."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from eb_jax.core.attributes import Attribute, labels_or_numbers, named_columns
from eb_jax.core.errors import InputError, warn
from eb_jax.core.precision import Array
from eb_jax.history.data.drivers import (
    BESIDE_FORMS,
    BLOCK,
    PEER_FORMS,
    Driver,
    on_scale,
    peers_share,
)
from eb_jax.history.hyperparameters import HYPER

_MOST_LABELS, _LONGEST_LABEL = 512, 200
_PRICE = re.compile(
    "price|preis|prijs|(?<![a-z])(prix|precio|prezzo|pre[cç]o|pris|cena|msrp|rrp)s?(?![a-z])", re.I
)
_RECENT = 6, 91  # the fewest and the most periods that show what is usual now
_FEWEST_FOR_PEERS = 10
_SLIP = 6  # times the usual price, or a share of it, where few items have moved so far


def as_driver_tables(drivers: Any, items: int, periods: int) -> dict[str, Array]:
    """Each driver as numbers or text of shape (items or 1, at least `periods`)."""
    tables = {}
    for name, column in named_columns("drivers", drivers).items():
        values = labels_or_numbers("drivers", name, column, _LONGEST_LABEL)
        table = values[None] if values.ndim == 1 else values
        if table.ndim != 2 or len(table) not in (1, items) or table.shape[1] < periods:
            raise InputError(
                f"drivers must have shape (dates,) or (items, dates), with {items:,} items and at "
                f"least the {periods:,} periods of the sales, but {name!r} has {values.shape}",
                argument="drivers",
            )
        if values.shape == (items,) and items > max(2 * periods, periods + 28):
            raise InputError(
                f"drivers need a value for each date, but {name!r} seems to have one for each "
                f"item; give it as an attribute, or if it is by date, in the shape (1, {items})",
                argument="drivers",
            )
        if table.dtype.kind == "U" and (table == table[:1]).all():
            table = table[:1]
        tables[name] = table
    return tables


def read_drivers(
    tables: dict[str, Array], observed: Array, attributes: list[Attribute]
) -> Iterator[tuple[Driver, Array]]:
    """Each driver that varies over the observed (items, periods), and its encoded values."""
    for name, table in tables.items():
        seen = observed if len(table) > 1 else observed.any(axis=0, keepdims=True)
        read = _read_labels if table.dtype.kind == "U" else _read_numbers
        found = list(read(name, table, seen))
        if not found:
            warn(f"the driver {name!r} never varies while an item is observed, so it has no effect")
        else:
            _note_new_labels(found[0][0], table[:, seen.shape[1] :])
        yield from found
        if found and found[0][0].form == "flag" and len(table) >= _FEWEST_FOR_PEERS:
            flag, encoded = found[0]
            yield from _read_beside(flag, encoded, seen.shape[1])
            yield from _read_peers(name, encoded, seen, attributes)


def read_holidays(
    tables: dict[str, Array], observed: Array, taken: Collection[str]
) -> Iterator[tuple[Driver, Array]]:
    """As `read_drivers`, with no warning of the holidays that the history has not met."""
    for name, table in tables.items():
        name = f"{name} (public)" if name in taken else name
        yield from _read_labels(name, table, observed.any(axis=0, keepdims=True))


def reread(name: str, drivers: list[Driver], table: Array) -> list[Array]:
    """Later values of a driver, encoded for each of its parts."""
    if not drivers:
        warn(f"the fit has learned no effect of the driver {name!r}, so it was left out")
        return []
    labels = drivers[0].form == "labels"
    if labels and table.dtype.kind != "U" and np.isnan(table).all():
        table = np.full((1, table.shape[1]), "")
    if labels != (table.dtype.kind == "U"):
        kind = "labels" if labels else "numbers"
        problem = f"drivers must be as they were fitted, but {name!r} is not {kind}"
        raise InputError(problem, argument="drivers")
    _note_new_labels(drivers[0], table)
    own = _within_reach(drivers[0], drivers[0].encoded(table))
    return [own, *(peers.encoded(own) for peers in drivers[1:])]


def _note_new_labels(driver: Driver, table: Array) -> None:
    """Say which labels a driver has never met."""
    new = set(np.unique(table).tolist()) - {"", *driver.labels} if driver.form == "labels" else ()
    if new:
        which = ", ".join(map(repr, sorted(new)[:3])) + (" and more" if len(new) > 3 else "")
        warn(f"the driver {driver.name!r} has no history of {which}, so no effect of it")


def _within_reach(driver: Driver, encoded: Array) -> Array:
    """Planned values, cut back where a slip of the pen would otherwise multiply demand."""
    if driver.form not in ("price", "number", "flag"):
        return encoded
    if (beyond := (encoded < driver.reach[0]) | (encoded > driver.reach[1])).any():
        warn(
            f"the driver {driver.name!r} has {beyond.sum():,} new values far outside its history; "
            "they count as twice the largest ordinary change"
        )
    return encoded.clip(*driver.reach).astype(np.float32)


def _read_labels(name: str, table: Array, seen: Array) -> Iterator[tuple[Driver, Array]]:
    past = table[:, : seen.shape[1]]
    labels = np.unique(past[seen])
    if len(labels) < 2:
        return
    labels = labels[labels != ""].astype(object)
    if len(labels) > _MOST_LABELS:
        raise InputError(
            f"drivers may have {_MOST_LABELS} labels, but {name!r} has {len(labels):,}, such as "
            f"{labels[0]!r:.60}; give numbers as numbers, and leave out free text",
            argument="drivers",
        )
    driver = Driver(name, "labels", labels, np.zeros((1, 1), np.float32), 1.0, np.array([0.0, 1.0]))
    yield driver, driver.encoded(table)


def _read_numbers(name: str, table: Array, seen: Array) -> Iterator[tuple[Driver, Array]]:
    periods = seen.shape[1]
    form, low, high = _form(name, table[:, :periods], seen)
    usual = np.full((1, 1), low)
    if form != "flag":
        blocks = (table[at : at + BLOCK] for at in range(0, len(table), BLOCK))
        usual = np.concatenate([_usual(block, periods, form) for block in blocks])
    unit = high - low if form != "price" and high > low else 1.0
    driver = Driver(name, form, np.array([], object), usual, unit, np.zeros(2))
    encoded = driver.encoded(table)
    past = np.nan_to_num(encoded[:, :periods], copy=False)
    lowest = past.min(axis=1, where=seen, initial=np.inf)
    highest = past.max(axis=1, where=seen, initial=-np.inf)
    if not (highest > lowest).any():
        return
    moves = np.maximum(-lowest, highest).clip(0)
    if form == "price":  # a slipped decimal point must not pass for a move that has been seen
        common = np.quantile(moves[moves > 0], 0.9, method="higher")
        moves = moves[moves <= max(np.log(_SLIP), 2 * common)]
        past.clip(-2 * moves.max(), 2 * moves.max(), out=past)
    moved = past[seen & (past != 0)]
    scale = 1.0 if form == "flag" else float(np.sqrt(np.mean(np.square(moved), dtype=float)))
    encoded /= scale
    widest = 2 * moves.max() / scale
    recent = min(periods, _RECENT[1]) if form == "flag" else np.clip(periods // 4, *_RECENT)
    lately = np.zeros((len(encoded), recent), np.float32)
    driver = driver._replace(scale=scale * unit, reach=np.array([-widest, widest]), lately=lately)
    encoded[:, periods:] = _within_reach(driver, encoded[:, periods:])
    yield driver, encoded


def _read_beside(flag: Driver, encoded: Array, periods: int) -> Iterator[tuple[Driver, Array]]:
    """A promotion borrows sales from the periods around it, and its first day is not its tenth."""
    if HYPER.beside:
        share, on = flag.share_beside(encoded, np.arange(periods)), encoded[:, :periods]
        usual = np.full((1, 1), np.vdot(share, on) / on.sum(), np.float32)
        yield from ((flag._replace(form=form, usual=usual), encoded) for form in BESIDE_FORMS)


def _read_peers(
    name: str, table: Array, seen: Array, attributes: list[Attribute]
) -> Iterator[tuple[Driver, Array]]:
    """Where promotions come in campaigns, a campaign's breadth is a driver too.

    It may lift the items in it and take sales from those left out (van Heerde, Leeflang and
    Wittink, 2004). Peers share the attribute within which the flags move together most.
    """
    on = table[:, : seen.shape[1]] == 1
    scopes = [("", np.zeros(len(on), int)), *((each.name, each.groups) for each in attributes)]
    together = [_correlation(on, peers_share(on, groups)) for _, groups in scopes]
    if max(together) < HYPER.campaign:
        return
    scope, groups = scopes[int(np.argmax(together))]
    share = peers_share(on, groups)
    for form, state in zip(PEER_FORMS, (on, ~on), strict=True):
        cells = state & seen & ~np.isnan(share)
        sums, counts = share.sum(axis=1, where=cells), cells.sum(axis=1)
        usual = np.where(counts, sums / counts.clip(1), sums.sum() / max(counts.sum(), 1))[:, None]
        scale = float(np.sqrt(np.sum((share - usual) ** 2, where=cells) / max(counts.sum(), 1)))
        if scale > 0.01:
            labels, reach = np.array([scope], object), np.array([-1, 1]) / scale
            driver = Driver(
                name, form, labels, usual.astype(np.float32), scale, reach, None, groups
            )
            yield driver, driver.encoded(table)


def _correlation(on: Array, share: Array) -> float:
    """Over time, within items."""
    own, others = (np.nan_to_num(x - x.mean(axis=1, keepdims=True, dtype="f")) for x in (on, share))
    return float(np.vdot(own, others) / (np.linalg.norm(own) * np.linalg.norm(others) + 1e-6))


def _form(name: str, past: Array, seen: Array) -> tuple[str, float, float]:
    """Also the least and the greatest value. Only a name can tell that the origin matters."""
    low, high = (float(x.reduce(past, axis=None)) for x in (np.fmin, np.fmax))
    known, zeros = (np.count_nonzero(cells & seen) for cells in (past == past, past == 0))
    if _PRICE.search(name) and low >= 0 and zeros <= known / 10:  # a few zeros are placeholders
        return "price", low, high
    two = ((past == low) | (past == high) | (past != past)).all()
    return "flag" if two else "number", low, high


def _usual(table: Array, periods: int, form: str) -> Array:
    """The median of a number; and of a price, which may rise for good, a recent one."""
    usual = np.zeros((len(table), 1))
    values = on_scale(table, form)
    recent = max(periods - np.clip(periods // 4, *_RECENT), 0) if form == "price" else 0
    wanted = np.arange(len(table))
    for stretch in slice(recent, periods), slice(periods), slice(None):
        ordered = np.sort(values[wanted, stretch], axis=1)  # NaN goes last
        known = np.count_nonzero(ordered == ordered, axis=1)
        usual[wanted, 0] = ordered[np.arange(len(wanted)), np.minimum(known // 2, known - 1)]
        wanted = wanted[known == 0]
    return usual
