#!/usr/bin/env python3
"""Score gradient-boosted trees on the split and origins of a `krigd evaluate` backtest.

The table is clean CSV on a regular grid of times: a time column and a column per sensor, or
the three columns time, sensor and value. One model per horizon is trained on the steps before
the split, on all sensors together. Needs numpy, pandas, scikit-learn and matplotlib.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from grids import Grid, Steps, mean_of_known, read_table, rmse
from matplotlib.figure import Figure
from sklearn.ensemble import HistGradientBoostingRegressor

# Also the steps that `krigd evaluate` lets pass before its first origin.
LAGS = 11
NEIGHBOURS = 5


def profile_of_earlier_days(readings: Grid, steps_per_day: int) -> Grid:
    reach = 2 if steps_per_day > 100 else 0
    padded = np.pad(readings, ((reach, reach), (0, 0)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)
    smooth = mean_of_known(windows, 2)
    sums, counts = np.zeros_like(readings), np.zeros_like(readings)
    for step in range(steps_per_day, len(readings)):
        before = step - steps_per_day
        sums[step] = sums[before] + np.nan_to_num(smooth[before])
        counts[step] = counts[before] + np.isfinite(smooth[before])
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


class Features:
    """A sensor's recent changes, its most correlated neighbours' state and its daily profile."""

    def __init__(self, readings: Grid, split: int, steps_per_day: int) -> None:
        self.latest: Grid = pd.DataFrame(readings).ffill().to_numpy()
        self.profile = profile_of_earlier_days(readings, steps_per_day)
        correlation = pd.DataFrame(readings[:split] - self.profile[:split]).corr().to_numpy()
        others = np.where(np.eye(len(correlation), dtype=bool), -2, np.nan_to_num(correlation))
        closest = np.argsort(-others, axis=1)[:, : max(1, min(NEIGHBOURS, len(others) - 1))]
        self.around = mean_of_known(self.latest[:, closest], 2)

    def at(self, origins: Steps, ahead: int) -> Grid:
        now, usual_then = self.latest[origins], self.profile[origins + ahead]
        lags = np.stack([self.latest[origins - lag] for lag in range(1, LAGS + 1)])
        columns = [
            *(now - group.mean(0) for group in np.split(lags, [1, 4])),
            now,
            self.around[origins] - now,
            self.around[origins] - self.around[origins - 2],
            usual_then,
            usual_then - self.profile[origins],
            usual_then - now,
        ]
        return np.stack(columns, axis=2).reshape(-1, len(columns))


def score(readings: Grid, features: Features, split: int, origins: Steps, ahead: int) -> float:
    def change_from(steps: Steps) -> Grid:
        return np.asarray(readings[steps + ahead] - features.latest[steps]).reshape(-1)

    training = np.arange(LAGS + 1, split - ahead)
    usable = np.isfinite(change_from(training))
    model = HistGradientBoostingRegressor(max_iter=200, random_state=0)
    model.fit(features.at(training, ahead)[usable], change_from(training)[usable])
    return rmse(model.predict(features.at(origins, ahead)) - change_from(origins))


def plot(report: pd.DataFrame, interval: pd.Timedelta, title: str, path: Path) -> None:
    figure = Figure(figsize=(6, 4), layout="tight")
    axes = figure.subplots()
    minutes = report["steps_ahead"] * interval.total_seconds() / 60
    lines = {"rmse": "krigd", "trees_rmse": "boosted trees", "last_value_rmse": "last value"}
    for column, label in lines.items():
        axes.plot(minutes, report[column], marker="o", label=label)
    axes.set(title=title, xlabel="minutes ahead", ylabel="RMSE")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("report", type=Path, help="what `krigd evaluate --csv` wrote for it")
    parser.add_argument("--plot", type=Path, help="draw RMSE by horizon to this SVG or PNG")
    args = parser.parse_args()

    report = pd.read_csv(args.report)
    table = read_table(args.table)
    readings, interval = table.readings, table.interval
    held_out, stride = int(report["held_out_steps"][0]), int(report["steps_between_origins"][0])
    split, end = len(readings) - held_out, len(readings) - int(report["steps_ahead"].max())
    readings = readings[:, np.isfinite(readings[:split]).any(0)]
    origins = np.arange(split + min(LAGS, (end - split) // 4), end, stride)
    for ahead, forecasts in zip(report["steps_ahead"], report["forecasts"], strict=True):
        if ahead == 0 or np.isfinite(readings[origins + ahead]).sum() != forecasts:
            raise SystemExit(f"error: {args.report} is not a forecast backtest of {args.table}")

    features = Features(readings, split, max(1, pd.Timedelta(days=1) // interval))
    report["trees_rmse"] = [
        score(readings, features, split, origins, ahead) for ahead in report["steps_ahead"]
    ]
    report["over_trees"] = report["rmse"] / report["trees_rmse"]
    shown = ["steps_ahead", "rmse", "trees_rmse", "over_trees", "last_value_rmse"]
    print(report[shown].round(3).to_string(index=False))
    if args.plot:
        plot(report, interval, args.table.resolve().parent.name, args.plot)


if __name__ == "__main__":
    main()
