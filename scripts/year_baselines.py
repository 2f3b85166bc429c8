"""The forecasts that `year_long.py` sets beside krigd's, for hourly tables.

Each is an array of origins by horizons by sensors, and uses no reading later than its origin.
"""

import warnings

import numpy as np
import pandas as pd
from grids import Grid, Steps, Table, mean_of_known
from numpy.typing import NDArray

DAY, WEEK = 24, 168
HORIZONS = np.array([1, 6, DAY, WEEK])

RETRAIN_EVERY = 4 * WEEK
MOST_TRAINING_ROWS = 60_000
CHRONOS_CONTEXT = 1024


def last_week(table: Table, origins: Steps) -> Grid:
    return np.asarray(table.readings[origins[:, None] + HORIZONS - WEEK])


def earlier(values: Grid, steps: int) -> Grid:
    return np.asarray(pd.DataFrame(values).shift(steps))


def recent_mean(values: Grid, steps: int) -> Grid:
    return np.asarray(pd.DataFrame(values).rolling(steps, min_periods=1).mean())


def history_features(readings: Grid, ahead: int) -> list[Grid]:
    """By the step that is forecast: what was known of the readings `ahead` steps before it."""
    same_hour = np.stack([earlier(readings, weeks * WEEK) for weeks in (1, 2, 3, 4)])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        typical = np.nanmedian(same_hour, axis=0)
    at_origin = [readings, earlier(readings, 1), earlier(readings, 2), typical]
    at_origin.append(recent_mean(readings, WEEK))
    for steps in (1, 4, DAY, WEEK):
        excess = recent_mean(readings - typical, steps)
        at_origin += [excess, mean_of_known(excess, 1)[:, None]]
    whole_days = DAY * int(np.ceil(ahead / DAY))
    return [
        *(earlier(feature, ahead) for feature in at_origin),
        earlier(readings, whole_days),
        earlier(readings, whole_days + DAY),
        *same_hour[:2],
        typical,
        mean_of_known(same_hour, 0),
    ]


def known_features(table: Table, is_holiday: NDArray[np.bool_], ahead: int) -> list[Grid]:
    """By the step that is forecast: the sensor, the calendar and the inputs."""
    clock = [table.times.hour, table.times.day_of_week, table.times.day_of_year]
    features = [np.arange(len(table.sensors), dtype=float)[None, :]]
    features += [np.asarray(part, float)[:, None] for part in clock]
    holiday = is_holiday.astype(float)[:, None]
    features += [earlier(holiday, steps) for steps in (-DAY, 0, ahead, DAY, WEEK)]
    for values in table.inputs.values():
        features += [values, recent_mean(values, DAY), values - earlier(values, ahead)]
    return features


def fit_and_predict(features: Grid, targets: Grid, queries: Grid, linear: int) -> Grid:
    """Trees cannot leave the range that they have seen, so they only correct a ridge regression
    on the first `linear` features."""
    import lightgbm
    from sklearn.linear_model import Ridge

    rows = np.concatenate([features, queries])
    means = np.nan_to_num(mean_of_known(features[:, :linear], 0))
    filled = np.where(np.isnan(rows[:, :linear]), means, rows[:, :linear])
    known = len(features)
    line = Ridge(alpha=10).fit(filled[:known], targets).predict(filled)
    rows = np.column_stack([rows, line])
    trees = lightgbm.LGBMRegressor(
        n_estimators=150, learning_rate=0.08, max_bin=63, n_jobs=1, verbose=-1
    )
    trees.fit(rows[:known], targets - line[:known])
    return np.asarray(line[known:] + trees.booster_.predict(rows[known:]))


def boosted_trees(table: Table, is_holiday: NDArray[np.bool_], origins: Steps) -> Grid:
    """A model for each horizon, over all sensors, trained again every four weeks."""
    scales = np.nanstd(table.readings[: origins[0]], axis=0)
    readings = table.readings / scales
    forecasts = np.empty((len(origins), len(HORIZONS), len(table.sensors)))
    rounds = (origins - origins[0]) // RETRAIN_EVERY
    random = np.random.default_rng(0)
    for horizon, ahead in enumerate(HORIZONS):
        history = history_features(readings, ahead)
        columns = history + known_features(table, is_holiday, ahead)
        features = np.stack(np.broadcast_arrays(*columns), axis=2)
        for served in (np.flatnonzero(rounds == number) for number in np.unique(rounds)):
            cells = np.argwhere(np.isfinite(readings[: origins[served[0]] + 1]))
            training = tuple(random.permutation(cells)[:MOST_TRAINING_ROWS].T)
            queries = features[origins[served] + ahead].reshape(-1, len(columns))
            found = fit_and_predict(features[training], readings[training], queries, len(history))
            forecasts[served, horizon] = found.reshape(len(served), -1) * scales
    # The readings are counts.
    return np.maximum(forecasts, 0)


def chronos(table: Table, origins: Steps) -> Grid:
    """Chronos-2's medians, given all sensors together and the inputs, on one thread."""
    import torch
    from chronos import Chronos2Pipeline

    torch.set_num_threads(1)
    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    # The weather is the same at every sensor.
    inputs = {name: mean_of_known(values, 1) for name, values in table.inputs.items()}
    forecasts = []
    for now in origins + 1:
        past, future = slice(max(0, now - CHRONOS_CONTEXT), now), slice(now, now + WEEK)
        task = {
            "target": table.readings[past].T.copy(),
            "past_covariates": {name: values[past] for name, values in inputs.items()},
            "future_covariates": {name: values[future] for name, values in inputs.items()},
        }
        _, (medians,) = pipeline.predict_quantiles([task], prediction_length=WEEK)
        forecasts.append(medians.numpy().T[HORIZONS - 1])
    return np.array(forecasts, float).clip(min=0)
