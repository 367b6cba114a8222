"""The history model's statistical constants, each with its reason. `model.py` has the equations.

Those marked "learned" are only the centre of a prior, and each catalogue moves them. A pair is for
longer periods and then for days. Sizes of blocks, tolerances and guards against overflow stay with
the code that they serve.
"""

from dataclasses import dataclass


@dataclass
class Hyperparameters:
    """One record, so that an experiment can switch a mechanism off."""

    # An item's level. The four kinds span steady, drifting, fast-changing and lumpy; a catalogue
    # scales each row as a whole.
    drift: tuple[float, ...] = (1e-4, 3e-3, 4e-2, 3e-3)  # learned: the level's variance, a period
    batching: tuple[float, ...] = (0.05, 0.1, 0.3, 1.5)  # learned: orders of several units
    burstiness: tuple[float, ...] = (0.003, 0.005, 0.06, 1.5)  # learned: periods that differ
    outlier: float = 0.005  # learned, a period: a surprise that leaves the level as it was
    jump: float = 0.002  # learned: one that moves it; rarer, so one bulk order is not believed
    end: float = 0.002  # learned
    infancy: float = 0.02  # learned: a new item's further chance of an end
    youth: float = 6.0  # the periods that quarter that, since novelties go within a season or two
    comeback: float = 0.02  # learned: the chance of selling again, just after an end
    patience: float = 10.0  # learned: the periods of silence that quarter that chance
    strays: float = 0.5  # an ended item's surprises, such as a last unit found, over a live one's
    prior_spread: float = 1.5  # of the logs of those: twenty-fold either way is plausible
    estimation_steps: tuple[float, ...] = (1.8, 1.2, 0.6)  # the longest, in logs; 36-fold in all
    switching: float = 0.008  # between kinds; about what the public panels gave when it was learned
    settling: float = 0.4  # a jump stays apart for the two or three periods that test it
    jump_memory: float = 0.97  # a jump that is still unproven after some twenty periods is dropped
    unlaunched: float = 0.1  # the share of items whose first zeros are not demand
    widest_level: float = 3.0  # a wider gamma would put nearly all its mass at 0
    adaptation: float = 0.22  # an item's lumps settle in ten or twenty periods with a sale
    lump_memory: float = 0.995  # and return to its kind's over hundreds
    lump_following: float = 0.2  # a jump keeps the lumps of the last few periods before it
    zero_inflation: float = 0.5  # at most this share of lumps is put down to idle periods
    largest_unseen: float = 3.0  # times the sales, since a run of sell-outs fits any level at all
    unsteady: tuple[float, float] = (3.0, 5.5)  # in the loudest of four tests of the paper's model

    # The catalogue. Its scales are all learned.
    fewest_sellers: float = 3.0  # in effect; with no more, its changes are the items' own
    least_scale: float = 0.01  # a guess at each scale, worth one period: 1% matters to nobody
    level_tails: float = 3.0  # degrees of freedom: the heaviest tails that have a variance
    season_tails: float = 4.0  # a little lighter, so that a tie is not read as a season
    # Of an error's size at the start, beside a step of the level. A shock costs less than the two
    # steps that would mimic it; a season costs more than one sighting and less than two.
    shock_cost: float = 1.6
    season_step_cost: float = 1.25
    season_peak_cost: float = 2.0
    event_cost: float = 0.7  # a named event, or Christmas, is believed at its first sighting
    confirmation: tuple[float, float] = (1.8, 6.0)  # periods in which a step may prove a shock
    trend_error: float = 0.7  # about the standard error of a median of seven, over their deviation
    index_memory: float = 0.25  # of the history: items' levels move too slowly to hide a season

    # Effects. The spread of each, over categories and items, is learned.
    local_half_life: tuple[float, float] = (6.0, 45.0)  # of a level that outlasts any promotion
    effect_memory: float = 0.8  # a year: habits change, so older years count for less
    own_freedom: float = 4.0  # knots' worth of belief that an item's effects are of the usual size
    own_error: float = 2.0  # standard errors of repetition, below which they are
    telling_silence: float = 4.0  # -log of the chance of a run of zeros that is taken for a gap
    least_dispersion: float = 2e-3  # so that one best-seller does not speak for the catalogue
    trough: float = 0.4  # of an item's usual factor; below it, noise stops shrinking with the mean
    out_of_season: float = 0.15  # a factor so low that sales under it say nothing of the level
    off_season_evidence: tuple[float, float] = (6.0, 7.5)  # by chance, under 2 items in 1,000
    beside: int = 2  # periods each side of a promotion, which it may borrow sales from
    campaign: float = 0.2  # the least correlation of an item's flag with its peers'

    # The forecast. The network's weights are learned.
    reach: tuple[int, int] = (13, 28)  # a quarter of weeks, or four weeks of days
    drift_power: float = 0.6  # doubt grows with the step to this power, as levels partly revert
    weight_limit: float = 5.0  # of a correction to a regime's log odds
    change_limit: float = 10.0  # of any other, which for a mean is in units of its noise
    familiar: float = 4.0  # standard deviations of a move, beyond which corrections fade
    network_precision: float = 12.0  # of each weight's prior, against one observed cell
    short_precision: float = 150.0  # added for a history of few spells, which may not recur


HYPER = Hyperparameters()
