#!/usr/bin/env python3
"""Leave krigd running on a year or two of public readings, and score it beside baselines.

    cargo build --release && scripts/year_long.py data/long --chronos

docs/accuracy.md has the method, and docs/datasets.md the data. Needs numpy, pandas, holidays,
scikit-learn and lightgbm; --chronos also needs chronos-forecasting. The baselines' forecasts are
cached, so a second run takes only krigd's time.
"""

import argparse
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import year_baselines as baselines
from grids import Grid, Steps, Table, read_table, rmse
from krigd_client import Client, fit, fresh_daemon
from year_baselines import DAY, HORIZONS, WEEK

import holidays

MODEL = "/v1/models/year"
FITTED_STEPS = 8 * WEEK
# It shares no factor with a day, so the origins fall on every hour.
ORIGIN_EVERY = 7


@dataclass
class Place:
    timezone: str
    region: str
    # About three minutes of a core for each place.
    chronos_origins: int


PLACES = {
    "auckland": Place("Pacific/Auckland", "NZ-AUK", 60),
    "washington": Place("America/New_York", "US-DC", 160),
    "i94": Place("America/Chicago", "US-MN", 270),
}


class Rows:
    """Writes parts of a table as CSV."""

    def __init__(self, table: Table) -> None:
        self.sensors = table.sensors
        self.stamps = np.array([time.isoformat() for time in table.times])

    def of(self, steps: Steps, columns: dict[str, Grid]) -> bytes:
        """A row for each step and sensor, unless it would hold none of the columns."""
        index = pd.MultiIndex.from_product([self.stamps[steps], self.sensors])
        rows = pd.DataFrame({name: grid[steps].ravel() for name, grid in columns.items()}, index)
        if columns:
            rows = rows.dropna(subset=["value"] if "value" in columns else None, how="all")
        return str(rows.to_csv(index_label=["time", "sensor"])).encode()


def stream(binary: str, table: Table, origins: Steps, flags: list[str]) -> dict[str, Grid]:
    """krigd's means and bounds, each by origin, horizon and sensor."""
    rows, readings = Rows(table), {"value": table.readings, **table.inputs}
    history = np.arange(FITTED_STEPS)
    spec = fit(binary, rows.of(history, readings), ["--target=value", *flags])
    replies = []
    with fresh_daemon(binary) as server:
        client = Client(server.port)
        client.send("PUT", MODEL, spec)
        for day in history.reshape(-1, DAY):
            client.send("POST", f"{MODEL}/observations", rows.of(day, readings))
        unsent = untold = FITTED_STEPS
        for origin in origins:
            news = rows.of(np.arange(unsent, origin + 1), readings)
            client.send("POST", f"{MODEL}/observations", news)
            if table.inputs:
                outlook = rows.of(np.arange(untold, origin + WEEK + 1), table.inputs)
                client.send("POST", f"{MODEL}/inputs", outlook)
            unsent, untold = origin + 1, origin + WEEK + 1
            reply = client.send("POST", f"{MODEL}/predict", rows.of(origin + HORIZONS, {}))
            replies += json.loads(reply)["predictions"]
    shape = (len(origins), len(HORIZONS), -1)
    fields = ("mean", "lower", "upper")
    return {field: np.reshape([reply[field] for reply in replies], shape) for field in fields}


def cached(path: Path, compute: Callable[[], Grid]) -> Grid:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, compute())
    return np.asarray(np.load(path))


def measure(name: str, args: argparse.Namespace) -> pd.DataFrame:
    place, path = PLACES[name], next(args.folder.glob(f"{name}.csv*"), None)
    if path is None:
        raise SystemExit(f"error: {args.folder} has no {name}.csv (see docs/datasets.md)")
    table = read_table(path)
    table.times = table.times.tz_convert(place.timezone)
    country, subdivision = place.region.split("-")
    days_off = holidays.country_holidays(country, subdiv=subdivision)
    is_holiday = np.array([day in days_off for day in table.times.date])
    origins = np.arange(FITTED_STEPS, len(table.times) - WEEK, ORIGIN_EVERY)
    sample = np.random.default_rng(0).permutation(len(origins))[: place.chronos_origins]

    stem = args.cache / f"{name}-{hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"
    forecasts = {"last_week": baselines.last_week(table, origins)}
    forecasts["trees"] = cached(
        stem.with_suffix(".trees.npy"), lambda: baselines.boosted_trees(table, is_holiday, origins)
    )
    if args.chronos:
        forecasts["chronos"] = np.full_like(forecasts["trees"], np.nan)
        forecasts["chronos"][sample] = cached(
            stem.with_suffix(".chronos.npy"), lambda: baselines.chronos(table, origins[sample])
        )

    flags = [f"--timezone={place.timezone}"]
    if args.blind:
        table.inputs = {}
    else:
        flags.append(f"--holidays={place.region}")
    if table.inputs:
        flags.append(f"--inputs={','.join(table.inputs)}")
    reply = stream(args.krigd, table, origins, flags)
    forecasts["krigd"] = reply["mean"]

    targets = origins[:, None] + HORIZONS
    # A forecast counts if every method had something to go on.
    is_scored = np.isfinite(forecasts["last_week"] + table.readings[origins, None])
    truth = np.where(is_scored, table.readings[targets], np.nan)
    scales = np.nanstd(table.readings, axis=0)
    errors = {method: (means - truth) / scales for method, means in forecasts.items()}
    covered = np.where(
        np.isnan(truth), np.nan, (reply["lower"] <= truth) & (truth <= reply["upper"])
    )
    cells = {
        f"{ahead}h": score({m: e[:, i] for m, e in errors.items()}, covered[:, i], holiday, sample)
        for i, (ahead, holiday) in enumerate(zip(HORIZONS, is_holiday[targets].T, strict=True))
    }
    return pd.DataFrame(cells).T


def score(
    errors: dict[str, Grid], covered: Grid, holiday: Steps, sample: Steps
) -> dict[str, float]:
    """Of one horizon. The arrays are by origin and sensor; the last two choose origins."""
    ours, trees = errors["krigd"], errors["trees"]
    figures = {method: rmse(errors[method]) for method in ("krigd", "trees", "last_week")}
    figures["over_trees"] = rmse(ours) / rmse(trees)
    figures["covered"] = float(np.nanmean(covered))
    figures["holidays_over_trees"] = rmse(ours[holiday]) / rmse(trees[holiday])
    figures["holidays_covered"] = float(np.nanmean(covered[holiday]))
    if "chronos" in errors:
        ours, theirs = ours[sample], errors["chronos"][sample]
        figures["over_chronos"] = rmse(ours) / rmse(theirs)
        draws = np.random.default_rng(0).integers(len(sample), size=(1000, len(sample)))
        figures["its_error"] = float(np.std([rmse(ours[d]) / rmse(theirs[d]) for d in draws]))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=PLACES, default=list(PLACES))
    parser.add_argument("--krigd", default="target/release/krigd", help="the binary")
    parser.add_argument("--chronos", action="store_true", help="also score Chronos-2, on a sample")
    parser.add_argument("--blind", action="store_true", help="give krigd no holidays or inputs")
    parser.add_argument("--cache", type=Path, default=Path("target/year-long"))
    args = parser.parse_args()

    report = pd.concat({name: measure(name, args) for name in args.only})
    report.loc[("all", "mean"), :] = report.mean()
    print(report.round(3).to_string())


if __name__ == "__main__":
    main()
