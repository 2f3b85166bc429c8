#!/usr/bin/env python3
"""Benchmarks of a sensor model on simulated roads, over HTTP: see docs/scaling.md.

`year` shows whether cost and accuracy stay level over time, `sensors` how cost grows with
the network, and `ranks` how it divides. Needs Linux and a built krigd.
"""

import argparse
import csv
import itertools
import json
import math
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from krigd_client import Client, Server, fresh_daemon
from krigd_ranks import growth, job, loads, processes

Row = list[str]  # time, sensor, speed

STEPS_PER_DAY = 288
MODEL = "/v1/models/roads"
SINGLE_READINGS = 300
SPEEDS = ("Step, µs a reading", "Forecast, µs", "Single reading, µs")


class Daemon:
    def __init__(self, server: Server) -> None:
        self.server = server
        self.client = Client(server.port)

    def post(self, route: str, header: str, rows: Iterable[Row]) -> Any:
        body = "\n".join([header, *map(",".join, rows)]).encode()
        return json.loads(self.client.send("POST", f"{MODEL}/{route}", body))

    def learn(self, rows: Iterable[Row]) -> None:
        self.post("observations", "time,sensor,speed", rows)

    def predict(self, rows: Iterable[Row]) -> list[dict[str, float]]:
        return list(self.post("predict", "time,sensor", (row[:2] for row in rows))["predictions"])

    def megabytes(self) -> float:
        status = Path(f"/proc/{self.server.pid}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) / 1024


@dataclass
class Town:
    """A simulated export in a folder, and the commands that work on it."""

    binary: str
    folder: Path

    def run(self, *arguments: object) -> tuple[float, float, float]:
        """Returns seconds, CPU seconds and peak megabytes."""
        start = time.perf_counter()
        command = [self.binary, *map(str, arguments)]
        process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            raise SystemExit(f"error: krigd {arguments[0]} failed")
        return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024

    def fit(self, table: str) -> tuple[float, float, float]:
        columns = ["--target", "speed", "--time", "time", "--sensor", "sensor"]
        return self.run("fit", table, *columns, "--edges", "edges.csv", "-o", "model.json")

    def batches(self, steps: int) -> Iterator[list[Row]]:
        with (self.folder / "readings.csv").open() as file:
            rows = itertools.islice(csv.reader(file), 1, None)
            by_time = (list(step) for _, step in itertools.groupby(rows, lambda row: row[0]))
            while batch := [row for step in itertools.islice(by_time, steps) for row in step]:
                yield batch

    def model_flags(self) -> list[str]:
        return ["--model", f"roads={self.folder / 'model.json'}"]

    @contextmanager
    def serve(self) -> Iterator[Daemon]:
        with fresh_daemon(self.binary, *self.model_flags()) as server:
            yield Daemon(server)


@contextmanager
def simulate(binary: str, sensors: int, days: int) -> Iterator[Town]:
    with tempfile.TemporaryDirectory() as folder:
        town = Town(binary, Path(folder))
        town.run("demo", "--export", ".", "--sensors", sensors, "--days", days)
        yield town


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


@dataclass
class Month:
    seconds: list[float] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)
    cpu_seconds: float = 0.0
    errors: list[float] = field(default_factory=list)
    last_value_errors: list[float] = field(default_factory=list)
    covered: int = 0

    def figures(self) -> dict[str, float]:
        error, last_value_error = math.hypot(*self.errors), math.hypot(*self.last_value_errors)
        return {
            "ms per batch": 1000 * statistics.mean(self.seconds),
            "CPU ms per batch": 1000 * self.cpu_seconds / len(self.seconds),
            "Resident MB": statistics.mean(self.megabytes),
            "RMSE": error / math.sqrt(len(self.errors)),
            "RMSE over last value's": error / last_value_error,
            "95% coverage": self.covered / len(self.errors),
        }


def stream_month(daemon: Daemon, hours: Iterable[list[Row]], last: dict[str, float]) -> Month:
    """Each hour's readings are forecast, then learnt as one batch."""
    month = Month()
    for rows in hours:
        asked = [row for row in rows if row[1] in last]
        for (_, sensor, text), forecast in zip(asked, daemon.predict(asked), strict=True):
            month.errors.append(forecast["mean"] - float(text))
            month.last_value_errors.append(last[sensor] - float(text))
            month.covered += forecast["lower"] <= float(text) <= forecast["upper"]
        start, cpu_start = time.perf_counter(), daemon.server.cpu_seconds()
        daemon.learn(rows)
        month.seconds.append(time.perf_counter() - start)
        month.cpu_seconds += daemon.server.cpu_seconds() - cpu_start
        month.megabytes.append(daemon.megabytes())
        last.update((sensor, float(text)) for _, sensor, text in rows)
    return month


def year(args: argparse.Namespace) -> None:
    with simulate(args.binary, args.sensors, 365) as town:
        with (town.folder / "history.csv").open("w") as history:
            rows = next(town.batches(21 * STEPS_PER_DAY))
            csv.writer(history).writerows([["time", "sensor", "speed"], *rows])
        town.fit("history.csv")
        months: list[dict[str, float]] = []
        last: dict[str, float] = {}
        with town.serve() as daemon:
            hours = town.batches(12)
            for number in range(1, 13):
                months.append(stream_month(daemon, itertools.islice(hours, 730), last).figures())
                if number == 1:
                    print_header("Month", *months[0])
                print_row(number, *(f"{figure:.3g}" for figure in months[-1].values()))
    print_row("12 over 2", *(f"{months[11][name] / months[1][name]:.2f}" for name in months[0]))


def seconds_each(work: Callable[[list[Row]], object], batches: list[list[Row]]) -> float:
    """For each row."""
    start = time.perf_counter()
    for rows in batches:
        work(rows)
    return (time.perf_counter() - start) / sum(map(len, batches))


def stream(daemon: Daemon, town: Town, args: argparse.Namespace) -> dict[str, float]:
    """Microseconds a row for steps, for forecasts after each, and for single readings."""
    steps = town.batches(1)
    hours = list(itertools.islice(town.batches(1), 0, STEPS_PER_DAY, 12)) if args.age else []
    for days_before, rows in itertools.product(range(args.age, 0, -1), hours):
        earlier = datetime.fromisoformat(rows[0][0]) - timedelta(days=days_before)
        daemon.learn([earlier.isoformat(), *row[1:]] for row in rows)
    for rows in itertools.islice(steps, args.warm_up):
        daemon.learn(rows)
    timed = list(itertools.islice(steps, args.steps + 6))
    learning, forecasting = [], []
    for rows, half_an_hour_on in zip(timed, timed[6:], strict=False):
        learning.append(seconds_each(daemon.learn, [rows]))
        forecasting.append(seconds_each(daemon.predict, [half_an_hour_on]))
    singly = seconds_each(daemon.learn, [[row] for row in timed[args.steps][:SINGLE_READINGS]])
    seconds = statistics.mean(learning), statistics.mean(forecasting), singly
    return {name: 1e6 * it for name, it in zip(SPEEDS, seconds, strict=True)}


def sensors(args: argparse.Namespace) -> None:
    print_header("Sensors", "Binary", "Fit, s", "Fit, MB", *SPEEDS, "Peak MB")
    for count, binary in itertools.product(args.counts, [*args.beside, args.binary]):
        with simulate(binary, count, args.days) as town:
            fit_seconds, _, fit_megabytes = town.fit("readings.csv")
            with town.serve() as daemon:
                figures = [*stream(daemon, town, args).values(), daemon.server.peak_megabytes()]
        fit = (f"{figure:.0f}" for figure in (fit_seconds, fit_megabytes))
        print_row(count, Path(binary).name, *fit, *(f"{figure:.1f}" for figure in figures))


def ranks(args: argparse.Namespace) -> None:
    with simulate(args.binary, args.count, args.days) as town:
        town.fit("readings.csv")
        print_header("Ranks", *SPEEDS, "Peak MB by rank", "Bytes sent a reading, by rank")
        for count in args.ranks:
            with job(args.binary, count, *town.model_flags()) as server:
                daemon, before = Daemon(server), loads(server)
                speeds = (f"{figure:.1f}" for figure in stream(daemon, town, args).values())
                readings = json.loads(daemon.client.send("GET", MODEL))["rows"]
                sent = growth(before, loads(server), "sent_bytes_total")
                peaks = [rank.peak_megabytes() for rank in processes(server)]
            by_rank = peaks, [total / readings for total in sent]
            print_row(count, *speeds, *(", ".join(f"{it:.0f}" for it in row) for row in by_rank))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("KRIGD", "target/release/krigd")
    parser.add_argument("--binary", type=os.path.abspath, default=default)
    commands = parser.add_subparsers(required=True)
    over_time = commands.add_parser("year", help="a year of a small network, hour by hour")
    over_time.add_argument("--sensors", type=int, default=12)
    over_time.set_defaults(run=year)
    over_size = commands.add_parser("sensors", help="networks of several sizes")
    over_size.add_argument("counts", type=int, nargs="*", default=[2000, 10_000])
    over_size.add_argument("--beside", type=os.path.abspath, nargs="*", default=[])
    over_size.set_defaults(run=sensors)
    over_ranks = commands.add_parser("ranks", help="one network on several numbers of ranks")
    over_ranks.add_argument("count", type=int)
    over_ranks.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8])
    over_ranks.set_defaults(run=ranks)
    for command in (over_size, over_ranks):
        command.add_argument("--days", type=int, default=2, help="days that are fitted")
        command.add_argument("--age", type=int, default=0, help="days of hourly readings first")
        command.add_argument("--warm-up", type=int, default=30, help="steps before the timed ones")
        command.add_argument("--steps", type=int, default=12, help="timed steps")
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
