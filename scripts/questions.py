#!/usr/bin/env python3
"""Check totals, travel times, probabilities and anomalies against a table of road speeds.

    scripts/questions.py data/los-loop/speeds.csv data/los-loop/edges.csv

docs/accuracy.md has the method. Needs numpy and pandas.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from grids import Grid, Steps, Table, read_table
from krigd_client import Client, fit, fresh_daemon

MODEL = "/v1/models/roads"
AHEAD = 3
ORIGIN_EVERY = 3
ROUTES, SEGMENTS, SEGMENT_LENGTH = 15, 10, 1.0
JAM_SPEED = 35


class Trial:
    """A daemon's answers, each set beside what happened."""

    def __init__(self, client: Client, table: Table) -> None:
        self.client, self.table = client, table
        self.intervals: list[dict[str, Any]] = []
        self.jams: list[Grid] = []

    def ask(self, route: str, body: bytes | None = None, media: str = "text/csv") -> Any:
        method = "GET" if body is None else "POST"
        return json.loads(self.client.send(method, f"{MODEL}/{route}", body, media))

    def total(self, kind: str, steps: Steps, sensors: Steps) -> None:
        truth = self.table.readings[np.ix_(steps, sensors)].sum()
        reply = self.ask("total", rows(self.table, steps, sensors))
        self.intervals.append({"kind": kind, "truth": truth, **reply})

    def trip(self, origin: int, sensors: Steps) -> None:
        speeds, seconds = self.table.readings, 0.0
        for sensor in sensors:
            late = round(seconds / self.table.interval.total_seconds())
            reached = min(origin + AHEAD + late, len(speeds) - 1)
            seconds += 3600 * SEGMENT_LENGTH / speeds[reached, sensor]
        segments = [{"sensor": self.table.sensors[s], "length": SEGMENT_LENGTH} for s in sensors]
        route = {"depart": self.table.times[origin + AHEAD].isoformat(), "segments": segments}
        reply = self.ask("travel-time", json.dumps(route).encode(), "application/json")
        as_now = (3600 * SEGMENT_LENGTH / speeds[origin, sensors]).sum()
        self.intervals.append({"kind": "route", "truth": seconds, "as_now": as_now, **reply})

    def jam(self, step: int) -> None:
        query = rows(self.table, np.array([step]), np.arange(len(self.table.sensors)))
        answers = self.ask(f"predict?below={JAM_SPEED}", query)["predictions"]
        chances = [answer["probability"] for answer in answers]
        self.jams.append(np.column_stack([chances, self.table.readings[step] < JAM_SPEED]))


def rows(table: Table, steps: Steps, sensors: Steps) -> bytes:
    """As CSV. A query ignores the speeds."""
    lines = (
        f"{time},{table.sensors[sensor]},{table.readings[step, sensor]}\n"
        for step, time in zip(steps, map(pd.Timestamp.isoformat, table.times[steps]), strict=True)
        for sensor in sensors
    )
    return ("time,sensor,speed\n" + "".join(lines)).encode()


def report(trial: Trial, episodes: int, sensor_months: float) -> None:
    found = pd.DataFrame(trial.intervals)
    covered = (found["lower"] <= found["truth"]) & (found["truth"] <= found["upper"])
    print(covered.groupby(found["kind"]).mean().rename("covered").round(3).to_string())
    trips = found[found["kind"] == "route"]
    ours, as_now = (((trips[name] - trips["truth"]) ** 2).mean() for name in ("mean", "as_now"))
    print(f"travel-time RMSE over that of current speeds: {np.sqrt(ours / as_now):.3f}")
    jams = pd.DataFrame(np.concatenate(trial.jams), columns=["said", "happened"])
    tenths = jams.groupby((10 * jams["said"]).astype(int).clip(upper=9).rename("tenth"))
    print(tenths.mean().assign(count=tenths.size()).round(3).to_string())
    print(f"episodes for each sensor and month: {episodes / sensor_months:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("speeds", type=Path)
    parser.add_argument("edges", type=Path)
    parser.add_argument("--krigd", default="target/release/krigd", help="the binary")
    args = parser.parse_args()

    table = read_table(args.speeds)
    everyone, known = np.arange(len(table.sensors)), len(table.times) * 4 // 5
    alike = np.argsort(-np.corrcoef(table.readings[:known].T))
    groups = alike[np.random.default_rng(0).permutation(everyone)[:ROUTES], :SEGMENTS]
    history = rows(table, np.arange(known), everyone)
    spec = fit(args.krigd, history, ["--target=speed", f"--edges={args.edges}"])
    with fresh_daemon(args.krigd) as server:
        trial, sent = Trial(Client(server.port), table), known
        trial.client.send("PUT", MODEL, spec)
        trial.ask("observations", history)
        for origin in range(known, len(table.times) - 24, ORIGIN_EVERY):
            trial.ask("observations", rows(table, np.arange(sent, origin + 1), everyone))
            sent, target = origin + 1, np.array([origin + AHEAD])
            trial.total("network", target, everyone)
            trial.jam(origin + AHEAD)
            for group in groups:
                trial.total("ten sensors", target, group)
                trial.total("twelve steps", sent + np.arange(12), group[:1])
                trial.trip(origin, group)
        raised = pd.to_datetime([episode["raised"] for episode in trial.ask("anomalies")])
    months = (sent - known) * table.interval / pd.Timedelta(days=30)
    report(trial, int((raised >= table.times[known]).sum()), len(everyone) * months)


if __name__ == "__main__":
    main()
