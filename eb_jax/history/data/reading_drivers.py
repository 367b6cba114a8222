"""Check the drivers that a user gives, and decide how each is to be read."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from eb_jax.core.attributes import Attribute, labels_or_numbers, named_columns
from eb_jax.core.errors import InputError, warn
from eb_jax.core.precision import Array
from eb_jax.history.data.drivers import PEER_FORMS, Driver, on_scale, peers_share

_MOST_LABELS = 256
_MOST_LABELS_BY_ITEM = 16
_BLOCK = 1024
_RECENT = 6, 91  # the fewest and the most periods that show what is usual now
_FEWEST_FOR_PEERS = 10
_CAMPAIGN = 0.2  # the least correlation of an item's flag with its peers'


def as_driver_tables(drivers: Any, items: int, periods: int) -> dict[str, Array]:
    """Each driver as numbers or text of shape (items or 1, at least `periods`)."""
    tables = {}
    for name, column in named_columns("drivers", drivers).items():
        values = labels_or_numbers("drivers", name, column)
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
            _note_new_labels([driver for driver, _ in found], table[:, seen.shape[1] :])
        yield from found
        if found and found[0][0].form == "flag" and len(table) >= _FEWEST_FOR_PEERS:
            yield from _read_peers(name, table, seen, attributes)


def read_holidays(tables: dict[str, Array], observed: Array, taken: Collection[str]) -> Iterator[tuple[Driver, Array]]:
    """As `read_drivers`, with no warning of the holidays that the history has not met."""
    for name, table in tables.items():
        name = f"{name} (public)" if name in taken else name
        yield from _read_labels(name, table, observed.any(axis=0, keepdims=True))


def reread(name: str, drivers: list[Driver], table: Array) -> list[Array]:
    """Later values of a driver, encoded for each of its parts."""
    if not drivers:
        warn(f"the fit has learned no effect of the driver {name!r}, so it was left out")
        return []
    labels = drivers[0].form.startswith("label")
    if labels and table.dtype.kind != "U" and np.isnan(table).all():
        table = np.full((1, table.shape[1]), "")
    if labels != (table.dtype.kind == "U") or (drivers[0].form == "labels" and len(table) > 1):
        kind = {"labels": "labels that all items share", "label": "labels"}.get(drivers[0].form)
        problem = f"drivers must be as they were fitted, but {name!r} is not {kind or 'numbers'}"
        raise InputError(problem, argument="drivers")
    _note_new_labels(drivers, table)
    return [_within_reach(driver, driver.encoded(table)) for driver in drivers]


def _note_new_labels(drivers: list[Driver], table: Array) -> None:
    """Say which labels the parts of one driver have never met."""
    if table.dtype.kind == "U":
        known = {"", *(label for driver in drivers for label in driver.labels)}
        if new := sorted(set(np.unique(table).tolist()) - known):
            which = ", ".join(map(repr, new[:3])) + (" and more" if len(new) > 3 else "")
            warn(f"the driver {drivers[0].name!r} has no history of {which}, so no effect of it")


def _within_reach(driver: Driver, encoded: Array) -> Array:
    """Planned values, cut back where a slip of the pen would otherwise multiply demand."""
    if driver.form not in ("price", "number", "flag"):
        return encoded
    if (beyond := (encoded < driver.reach[0]) | (encoded > driver.reach[1])).any():
        warn(
            f"the driver {driver.name!r} has {beyond.sum():,} new values far outside its history; "
            "they count as twice the largest change seen"
        )
    return encoded.clip(*driver.reach).astype(np.float32)


def _read_labels(name: str, table: Array, seen: Array) -> Iterator[tuple[Driver, Array]]:
    past = table[:, : seen.shape[1]]
    labels = np.unique(past[seen])
    if len(labels) < 2:
        return
    labels = labels[labels != ""].astype(object)
    most = _MOST_LABELS if len(table) == 1 else _MOST_LABELS_BY_ITEM
    if len(labels) > most:
        raise InputError(
            f"drivers may have {most} labels{' that differ by item' * (len(table) > 1)}, but "
            f"{name!r} has {len(labels):,}, such as {labels[0]!r}; give numbers as numbers",
            argument="drivers",
        )
    parts = [("labels", labels)] if len(table) == 1 else [("label", x) for x in labels[:, None]]
    for form, some in parts:
        driver = Driver(name, form, some, np.zeros((1, 1), np.float32), 1.0, np.array([0.0, 1.0]))
        yield driver, driver.encoded(table)


def _read_numbers(name: str, table: Array, seen: Array) -> Iterator[tuple[Driver, Array]]:
    periods = seen.shape[1]
    form = _form(table[:, :periods], seen)
    usual = np.concatenate(
        [_usual(table[at : at + _BLOCK], periods, form) for at in range(0, len(table), _BLOCK)]
    )
    driver = Driver(name, form, np.array([], object), usual, 1.0, np.zeros(2))
    encoded = driver.encoded(table)
    past = np.nan_to_num(encoded[:, :periods], copy=False)
    lowest = past.min(axis=1, where=seen, initial=np.inf)
    highest = past.max(axis=1, where=seen, initial=-np.inf)
    if not (highest > lowest).any():
        return
    moved = past[seen & (past != 0)]
    scale = 1.0 if form == "flag" else float(np.sqrt(np.mean(np.square(moved), dtype=float)))
    encoded /= scale
    widest = 2 * max(-lowest.min(), highest.max()) / scale
    recent = min(periods, _RECENT[1]) if form == "flag" else np.clip(periods // 4, *_RECENT)
    lately = np.zeros((len(encoded), recent), np.float32)
    driver = driver._replace(scale=scale, reach=np.array([-widest, widest]), lately=lately)
    encoded[:, periods:] = _within_reach(driver, encoded[:, periods:])
    yield driver, encoded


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
    if max(together) < _CAMPAIGN:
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


def _form(past: Array, seen: Array) -> str:
    if ((past == 0) | (past == 1) | (past != past)).all():
        return "flag"
    known, zeros = (np.count_nonzero(cells & seen) for cells in (past == past, past == 0))
    # A few zeros among prices are placeholders. One series for all items may be the weather.
    if (past < 0).any() or zeros > known / 10:
        return "number"
    return "price" if len(past) > 1 or np.nanmax(past) <= 3 * np.nanmin(past) else "number"


def _usual(table: Array, periods: int, form: str) -> Array:
    """No flag; the median of a number; and of a price, which may rise for good, a recent one."""
    usual = np.zeros((len(table), 1), np.float32)
    if form == "flag":
        return usual
    values = on_scale(table, form)
    recent = max(periods - np.clip(periods // 4, *_RECENT), 0) if form == "price" else 0
    wanted = np.arange(len(table))
    for stretch in slice(recent, periods), slice(periods), slice(None):
        ordered = np.sort(values[wanted, stretch], axis=1)  # NaN goes last
        known = np.count_nonzero(ordered == ordered, axis=1)
        usual[wanted, 0] = ordered[np.arange(len(wanted)), np.minimum(known // 2, known - 1)]
        wanted = wanted[known == 0]
    return usual
