"""What a data scientist would try instead: one global LightGBM quantile model for each level.

It is untuned, and is trained once, at the first origin that it is shown. Needs lightgbm.
"""

from __future__ import annotations

import warnings

import lightgbm
import numpy as np
import pandas as pd

from experiments.shop.contests import Case, Forecaster


def _features(case: Case, origin: int, steps: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """(items * steps, features) from the sales before `origin`, and each row's scale."""
    past, ahead = case.sales[:, :origin], np.arange(origin, origin + steps)
    scale = np.nan_to_num(np.nanmean(past[:, -16 * lag :], axis=1, keepdims=True)) + 0.2
    past, dates = past / scale, pd.DatetimeIndex(case.dates[ahead])
    columns = [np.log(scale), ahead - origin, dates.day_of_week, dates.day, dates.dayofyear]
    for span in (1, 3, lag, 2 * lag, 4 * lag, 8 * lag, 26 * lag, 52 * lag):
        recent = past[:, -span:]
        columns += [np.nanmean(recent, axis=1, keepdims=True), (recent > 0).mean(1, keepdims=True)]
    columns += list(
        np.quantile(np.nan_to_num(past[:, -16 * lag :]), [0.25, 0.5, 0.9], 1)[..., None]
    )
    for seasons in (1, 4, 26):
        same = origin - lag * np.arange(1, seasons + 1)[:, None] + (ahead - origin) % lag
        columns.append(np.nanmean(past[:, same.clip(0)], axis=1))
    for driver in case.drivers.values():
        if driver.dtype.kind == "U":
            columns.append(np.unique(driver, return_inverse=True)[1][ahead])
            continue
        driver = np.broadcast_to(driver, (len(past), len(case.dates)))
        known = driver[:, :origin][:, -52 * lag :]
        usual = np.nanmean(known, axis=1, keepdims=True)
        columns += [
            driver[:, ahead],
            driver[:, ahead] / (usual + 1e-9),
            driver[:, origin - 1, None],
        ]
        for side in (known > usual, known <= usual):
            sold = np.where(side, past[:, -52 * lag :], np.nan)
            columns += [np.nanmean(sold[:, -n * lag :], axis=1, keepdims=True) for n in (8, 52)]
    flat = [np.broadcast_to(np.asarray(x, float), (len(past), steps)).ravel() for x in columns]
    return np.stack(flat, axis=1), np.repeat(scale, steps)


def boosted(lag: int, rows: int = 400_000) -> Forecaster:
    models: list[lightgbm.Booster] = []

    def forecast(case: Case, levels: np.ndarray) -> np.ndarray:
        warnings.simplefilter("ignore", RuntimeWarning)  # means of periods with no data
        (items, now), steps = case.sales.shape, case.steps
        if not models:
            origins = np.unique(np.linspace(max(2 * lag, now - 1100), now - steps, 200).astype(int))
            rng, keep, x, y = (
                np.random.default_rng(0),
                rows / (len(origins) * items * steps),
                [],
                [],
            )
            for origin in origins:
                features, scale = _features(case, origin, steps, lag)
                target = case.sales[:, origin : origin + steps].ravel() / scale
                used = np.isfinite(target) & (rng.random(len(target)) < keep)
                x.append(features[used])
                y.append(target[used])
            data = lightgbm.Dataset(np.vstack(x), np.hstack(y), params={"verbose": -1})
            settings = {
                "objective": "quantile",
                "learning_rate": 0.07,
                "num_leaves": 63,
                "verbose": -1,
            }
            models.extend(lightgbm.train(settings | {"alpha": q}, data, 200) for q in levels)
        features, scale = _features(case, now, steps, lag)
        quantiles = np.sort([model.predict(features) * scale for model in models], axis=0)
        return quantiles.clip(0).round().reshape(len(levels), items, steps)

    return forecast
