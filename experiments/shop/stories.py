"""Ordinary things that happen to a business, simulated, with the right forecast known.

A contest averages over thousands of items, and hides the few forecasts that a planner would laugh
at. Here each story is judged alone: the forecast for the items that it touches, over the next
few periods, must be near the truth. Every draw has its own length, volume, noise and timing.
"""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from experiments.history.panels import show
from experiments.shop.accuracy import fit
from experiments.shop.contests import Case

STEPS = 3


@dataclass
class Shop:
    """True means by item and period, `STEPS` past `now`. A story edits them before any is sold."""

    rng: np.random.Generator
    mean: np.ndarray
    dates: np.ndarray
    year: int
    watched: slice | np.ndarray
    within: float = 1.15  # the forecast over the truth, either way
    freak: np.ndarray | float = 1.0  # factors on past sales that are no part of the truth

    @property
    def now(self) -> int:
        return self.mean.shape[1] - STEPS

    @property
    def time(self) -> np.ndarray:
        return np.arange(self.mean.shape[1])

    def ago(self, least: int, most: int) -> int:
        return self.now - self.rng.integers(least, most + 1)

    def few(self, within: float = 1.5) -> slice:
        """Watch five items that sell enough for a change to show."""
        self.mean[:5] *= self.rng.uniform(40, 1000, (5, 1)) / self.mean[:5, :1]
        self.watched, self.within = slice(5), within
        return self.watched


def shop(rng: np.random.Generator, years: tuple[float, float] = (1.5, 3.2), year: int = 0) -> Shop:
    year = year or int(rng.choice([12, 52]))
    length, items = round(year * rng.uniform(*years)) + STEPS, int(rng.choice([60, 200]))
    first = np.datetime64("2021-01-04") + 7 * rng.integers(52)
    months = (first.astype("M8[M]") + np.arange(length)).astype("M8[D]")
    dates = months if year == 12 else first + (7 if year == 52 else 1) * np.arange(length)
    drift = rng.normal(0, rng.choice([0, 0.15]) / year**0.5, (items, length))
    drift[:, -STEPS:] = 0
    mean = np.exp(rng.normal(rng.uniform(1, 4), 1, (items, 1)) + drift.cumsum(axis=1))
    return Shop(rng, mean, dates, year, slice(None))


def _season(s: Shop) -> np.ndarray:
    return np.exp(0.5 * np.sin(2 * np.pi * (s.time / s.year + s.rng.random())))


def _december(s: Shop) -> np.ndarray:
    return s.dates.astype("M8[M]").astype(int) % 12 == 11


def _ending(s: Shop, last: int) -> Shop:
    """The same shop, moved so that its next period starts in this month (0 is January)."""
    while s.dates[s.now].astype("M8[M]").astype(int) % 12 != last:
        s.dates = s.dates + 7 if s.year == 52 else (s.dates.astype("M8[M]") + 1).astype("M8[D]")
    return s


def flat(rng: np.random.Generator) -> Shop:
    return shop(rng)


def season(rng: np.random.Generator) -> Shop:
    """A real season must go on being learned, whatever else is mended."""
    s = shop(rng, (2.1, 3.2))
    s.mean *= _season(s)
    return s


def christmas(rng: np.random.Generator) -> Shop:
    s = _ending(shop(rng, (2.1, 3.2)), 11)
    s.mean *= np.where(_december(s), 2.5, 1)
    s.within = 1.25
    return s


def after_first_christmas(rng: np.random.Generator) -> Shop:
    s = _ending(shop(rng, (0.9, 1.1), 52), int(rng.integers(1, 3)))
    s.mean *= np.where(_december(s), 3, 1)
    return s


def step(rng: np.random.Generator) -> Shop:
    """A second shop opens, or a customer is lost."""
    s = shop(rng)
    s.mean[:, s.ago(3, s.now - 4) :] *= rng.choice([0.5, 1.4, 2])
    return s


def step_a_year_ago(rng: np.random.Generator) -> Shop:
    s = shop(rng, (2, 3))
    s.mean[:, s.ago(s.year - 1, s.year) :] *= rng.choice([0.5, 1.4, 2])
    return s


def growth(rng: np.random.Generator) -> Shop:
    s = shop(rng)
    s.mean *= np.exp(rng.choice([-0.7, 0.5, 1.5]) * (s.time - s.now / 2) / s.year)
    s.within = 1.2
    return s


def lockdown(rng: np.random.Generator) -> Shop:
    """Two months at a tenth, a year ago. Its anniversary began three periods ago, and is normal."""
    s = shop(rng, (1.5, 1.9), 52)
    s.mean[:, s.now - 55 : s.now - 46] *= 0.1
    s.within = 1.25
    return s


def churn(rng: np.random.Generator) -> Shop:
    """Most items are listed at their first sale and live a few months. There is no season."""
    s = shop(rng, (2, 3), 12)
    s.mean = np.tile(s.mean[:, :1] / s.mean[:, 0].mean(), (5, len(s.time)))
    born = rng.integers(0, s.now, (len(s.mean), 1))
    life = np.where(rng.random(born.shape) < 0.8, rng.geometric(0.3, born.shape), np.inf)
    s.mean *= np.where(s.time < born, np.nan, s.time < born + life) * np.where(s.time == born, 3, 1)
    s.within = 1.35
    return s


def collapse(rng: np.random.Generator) -> Shop:
    s = shop(rng)
    s.mean[s.few(), s.ago(3, 12) :] *= rng.uniform(0.05, 0.3)
    return s


def fade(rng: np.random.Generator) -> Shop:
    """Down to a tenth over eight periods, and level for the last three."""
    s = shop(rng)
    s.mean[s.few()] *= 0.1 ** ((s.time - s.now + 11) / 8).clip(0, 1)
    return s


def death(rng: np.random.Generator) -> Shop:
    """The truth is 0, so this forecast is judged against 2% of the former rate."""
    s = shop(rng, (2, 3.2))
    s.mean[s.few(), s.ago(s.year // 2, s.year) :] = 0
    return s


def jump(rng: np.random.Generator) -> Shop:
    s = shop(rng)
    s.mean[s.few(), s.ago(4, 8) :] *= rng.uniform(3, 6)
    return s


def launch(rng: np.random.Generator) -> Shop:
    """Zeros, not empty cells, before the launch."""
    s = shop(rng)
    s.mean[s.few(), : s.ago(2, 4)] = 0
    return s


def bulk_order(rng: np.random.Generator) -> Shop:
    """One period of ten times the usual, with at least one normal period since."""
    s = shop(rng)
    s.freak = np.ones_like(s.mean)
    s.freak[s.few(), s.ago(2, 4)] = 10
    return s


def own_closing_day(rng: np.random.Generator) -> Shop:
    """The shop is open every day, but five items are not sold on the weekday that comes next."""
    s = shop(rng, (1, 1.5), 365)
    s.mean[s.few(1.2), s.now % 7 :: 7] = 0
    return s


def out_of_season(rng: np.random.Generator) -> Shop:
    """Not dead: five items sell for four months a year, and their season begins next."""
    s = shop(rng, (3, 3.2), 12)
    s.mean[s.few()] *= (s.time - s.now) % 12 < 4
    return s


def slow_movers(rng: np.random.Generator) -> Shop:
    """Not dead either: a sale or two a year, and only those silent of late are watched."""
    s = shop(rng, (2, 3.2), 12)
    s.mean = np.tile(rng.gamma(3, 0.05, (1500, 1)), len(s.time))
    s.freak = np.where((np.arange(1500) < 400)[:, None] & (s.time >= s.now - 6), 0, 1)
    s.watched, s.within = slice(400), 1.6
    return s


STORIES = (
    flat, season, christmas, after_first_christmas, step, step_a_year_ago, growth, lockdown, churn,
    collapse, fade, death, jump, launch, bulk_order, own_closing_day, out_of_season, slow_movers,
)  # fmt: skip


def tell(story: Callable, seed: int) -> tuple[Case, Shop]:
    s = story(np.random.default_rng([seed, *story.__name__.encode()]))
    lumps = s.rng.uniform(8, 40)
    noise = s.rng.gamma(lumps, 1 / lumps, s.mean.shape) * s.rng.lognormal(0, 0.03, len(s.time))
    sales = s.rng.poisson(np.nan_to_num(s.mean * noise * s.freak)).astype(float)
    sales[np.isnan(s.mean)] = np.nan
    return Case(sales[:, : s.now], s.dates, steps=STEPS), s


def judge(story: Callable, seed: int) -> tuple[float, bool]:
    """The forecast over the truth, and whether that is near enough."""
    case, s = tell(story, seed)
    said, truth = fit(case).predict(STEPS).mean()[s.watched].sum(), s.mean[s.watched, s.now :].sum()
    if truth == 0:
        ratio = said / (STEPS * s.mean[s.watched, 0].sum())
        return ratio, ratio <= 0.02
    return said / truth, 1 / s.within <= said / truth <= s.within


def report(options: Namespace) -> None:
    seeds = range(100, 120) if options.earlier else range(20)

    def row(story: Callable) -> list[str]:
        ratios, passed = np.transpose([judge(story, seed) for seed in seeds])
        return [story.__name__, f"{passed.sum():.0f}", f"{ratios.min():.2f} to {ratios.max():.2f}"]

    show("Simulated stories", ["Story", "Passed, of 20", "Forecast over truth"], map(row, STORIES))
