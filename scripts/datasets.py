#!/usr/bin/env python3
"""Turn the publishers' files of a public data set into the layout of docs/datasets.md.

Download the files first; this script uses no network. Needs numpy, pandas and scipy.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

Tables = dict[str, pd.DataFrame]


def expect_shape(path: Path, found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found != expected:
        raise SystemExit(f"error: {path} holds an array of {found}, not {expected}")


def with_times(table: pd.DataFrame, start: str, interval: str) -> pd.DataFrame:
    times = pd.date_range(start, periods=len(table), freq=interval)
    return pd.concat([pd.DataFrame({"timestamp": times}), table], axis=1)


def los_loop(speeds_file: Path, weights_file: Path, locations_file: Path) -> Tables:
    speeds = pd.read_csv(speeds_file)
    expect_shape(speeds_file, speeds.shape, (2016, 207))
    weights = np.loadtxt(weights_file, delimiter=",")
    expect_shape(weights_file, weights.shape, (207, 207))

    # The weights are exp(-distance²) and symmetric, so one triangle holds every edge.
    first, second = np.nonzero(np.triu(weights, 1))
    distances = np.sqrt(np.abs(np.log(weights[first, second]))).round(5)
    ids = speeds.columns
    edges = pd.DataFrame({"from": ids[first], "to": ids[second], "distance": distances})

    # Copies of this file exist with and without a header, which the look-up by id drops.
    names = ["index", "sensor", "latitude", "longitude"]
    places = pd.read_csv(locations_file, names=names, dtype=str).set_index("sensor")
    locations = places.loc[ids, names[2:]].rename_axis("sensor").reset_index()
    return {
        "speeds": with_times(speeds, "2012-03-01", "5min"),
        "edges": edges,
        "locations": locations,
    }


def portland(volumes_file: Path) -> Tables:
    counts = np.load(volumes_file)
    expect_shape(volumes_file, tuple(sorted(counts.shape)), (15, 80, 96))
    day_slot_station = counts.transpose([counts.shape.index(size) for size in (15, 96, 80)])
    stations = [f"p{station:02}" for station in range(80)]
    table = pd.DataFrame(day_slot_station.reshape(-1, 80), columns=stations)
    return {"volumes": with_times(table.mask(table == 0), "2021-01-01", "15min")}


def kin40k(data_file: Path, mask_file: Path) -> Tables:
    rows = np.loadtxt(data_file, delimiter=",")
    expect_shape(data_file, rows.shape, (40_000, 9))
    masks = np.loadtxt(mask_file, delimiter=",")
    expect_shape(mask_file, masks.shape, (40_000, 10))
    table = pd.DataFrame(rows, columns=[*(f"x{i}" for i in range(1, 9)), "y"])
    is_test = masks[:, 0] == 1
    return {"train": table[~is_test][:32_000], "test": table[is_test]}


def sarcos(matrix_file: Path) -> Tables:
    rows = loadmat(matrix_file)["sarcos_inv"]
    expect_shape(matrix_file, rows.shape, (44_484, 28))
    quantities = ("position", "velocity", "acceleration")
    inputs = [f"{quantity}{joint}" for quantity in quantities for joint in range(1, 8)]
    chosen = np.random.default_rng(0).choice(len(rows), 1800, replace=False)
    table = pd.DataFrame(rows[chosen, :22], columns=[*inputs, "torque"])
    return {"train": table[:1600], "test": table[1600:]}


def hourly(rows: pd.DataFrame, clock: pd.Series, zone: str) -> pd.DataFrame:
    """With the local times and their offsets first. An hour that clocks repeat or skip is lost."""
    times = clock.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    table = pd.concat([times.rename("time"), rows], axis=1).dropna(subset=["time", "value"])
    table = table.drop_duplicates(["time", "sensor"]).sort_values(["time", "sensor"])
    return table.assign(time=table["time"].map(pd.Timestamp.isoformat))


def auckland(counts_file: Path) -> pd.DataFrame:
    counts = pd.read_csv(counts_file).drop(columns="year")
    # These three have no counts in the period.
    counts = counts.drop(columns=[name for name in counts if "Quay Street" in name])
    rows = counts.melt(["date", "hour"], var_name="sensor")
    hour = rows["hour"].str.partition(":")[0].astype(int)
    # The publisher's day runs from 6:00 to 5:59.
    clock = pd.to_datetime(rows["date"]) + pd.to_timedelta(hour + 24 * (hour < 6), "h")
    kept = clock.between("2019-07-01", "2021-01-01", inclusive="left")
    return hourly(rows.loc[kept, ["sensor", "value"]], clock[kept], "Pacific/Auckland")


def washington(hours_file: Path) -> pd.DataFrame:
    hours = pd.read_csv(hours_file)
    expect_shape(hours_file, hours.shape, (17_379, 17))
    rows = hours.melt(
        ["dteday", "hr", "temp", "hum", "weathersit"], ["casual", "registered"], "sensor"
    )
    # The publishers scaled -8 °C to 0 and 39 °C to 1. Weather 3 and 4 are rain or snow.
    table = rows[["sensor", "value"]].assign(
        temperature=(47 * rows["temp"] - 8).round(1),
        humidity=rows["hum"],
        wet=(rows["weathersit"] >= 3).astype(int),
    )
    clock = pd.to_datetime(rows["dteday"]) + pd.to_timedelta(rows["hr"], "h")
    return hourly(table, clock, "America/New_York")


def i94(volumes_file: Path) -> pd.DataFrame:
    rows = pd.read_csv(volumes_file, parse_dates=["date_time"])
    expect_shape(volumes_file, rows.shape, (48_204, 9))
    # An hour has a row for each kind of weather, of which the first counts.
    rows = rows[rows["date_time"] >= "2016-05-01"]
    table = pd.DataFrame({"sensor": 301, "value": rows["traffic_volume"]}).assign(
        temperature=(rows["temp"] - 273.15).round(1),
        snow=(rows["weather_main"] == "Snow").astype(int),
    )
    return hourly(table, rows["date_time"], "America/Chicago")


def long(counts_file: Path, hours_file: Path, volumes_file: Path) -> Tables:
    return {
        "auckland": auckland(counts_file),
        "washington": washington(hours_file),
        "i94": i94(volumes_file),
    }


RECIPES: dict[str, tuple[Callable[..., Tables], list[str]]] = {
    "los-loop": (los_loop, ["los_speed.csv", "los_adj.csv", "graph_sensor_locations.csv"]),
    "portland": (portland, ["portland_volume.npy"]),
    "long": (long, ["hourly_counts.csv", "hour.csv", "Metro_Interstate_Traffic_Volume.csv"]),
    "kin40k": (kin40k, ["data.csv.gz", "test_mask.csv.gz"]),
    "sarcos": (sarcos, ["sarcos_inv.mat"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=RECIPES)
    parser.add_argument("downloads", type=Path, help="the folder with the publishers' files")
    parser.add_argument("--data", type=Path, default=Path("data"), help="default: data")
    args = parser.parse_args()

    recipe, names = RECIPES[args.name]
    sources = [args.downloads / name for name in names]
    if absent := [str(path) for path in sources if not path.is_file()]:
        raise SystemExit(f"error: not found: {', '.join(absent)} (see docs/datasets.md)")
    folder = args.data / args.name
    if folder.exists():
        raise SystemExit(f"error: {folder} exists already")
    tables = recipe(*sources)
    folder.mkdir(parents=True)
    for name, table in tables.items():
        path = folder / f"{name}.csv"
        table.to_csv(path, index=False, float_format="%.10g")
        print(f"{path}: {len(table)} rows")


if __name__ == "__main__":
    main()
