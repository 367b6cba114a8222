"""Every statistical constant of the history model. `model.py` has the equations."""

from dataclasses import dataclass


@dataclass
class Hyperparameters:
    drift: tuple[float, ...] = (1e-4, 3e-3, 4e-2, 3e-3)
    batching: tuple[float, ...] = (0.05, 0.1, 0.3, 1.5)
    burstiness: tuple[float, ...] = (0.003, 0.005, 0.06, 1.5)
    outlier: float = 0.005
    jump: float = 0.002
    end: float = 0.002
    comeback: float = 0.02
    switching: float = 0.008
    prior_spread: float = 1.5
    patience: float = 10.0
    settling: float = 0.4
    adaptation: float = 0.12
    lump_memory: float = 0.995
    lump_following: float = 0.2
    jump_memory: float = 0.97
    widest_level: float = 3.0
    unlaunched: float = 0.1
    largest_unseen: float = 3.0
    estimation_steps: tuple[float, ...] = (1.8, 1.2, 0.6)
    zero_inflation: float = 0.5
    drift_power: float = 0.6
    weight_limit: float = 3.0
    change_limit: float = 6.0
    network_precision: float = 20.0
    short_precision: float = 150.0
    learning_rate: float = 0.01
    network: bool = True
    shock_half_life: float = 2.0
    daily_shock_half_life: float = 7.0
    level_tails: float = 3.0
    season_tails: float = 4.0
    fewest_sellers: tuple[float, float] = (3.0, 8.0)
    index_memory: float = 0.25
    out_of_season: float = 0.15
    own_seasons: bool = True
    step_start: float = 0.1
    push_start: float = 0.5
    confirmation: tuple[float, float] = (1.8, 6.0)
    season_level: float = 0.5
    effect_memory: float = 0.8
    least_dispersion: float = 2e-3
    relearn: int = 2
    own_variance: float = 4.0
    trough: float = 0.4
    own_error: float = 2.0
    zb: float = 0.0
    trend_error: float = 0.7
    beside: int = 2
    peers: bool = True
    local_half_life: tuple[float, float] = (6.0, 45.0)
    trend: bool = True
    least_scale: float = 0.01
    silence: float = 4.0
    reach: tuple[int, int] = (28, 13)


HYPER = Hyperparameters()
