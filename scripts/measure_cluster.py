#!/usr/bin/env python3
"""Measure single-threaded ranks under Open MPI: speed-up, load per rank, idle cost and latency.

scripts/measure_cluster.py model.json train.csv test.csv --ranks 1 2
"""

import argparse
import os
import statistics
import time
from pathlib import Path

from krigd_client import Client, Server
from krigd_ranks import growth, job, loads

BINARY = os.environ.get("KRIGD", "target/release/krigd")
MODEL = "/v1/models/m"
IDLE_SECONDS = 10


def show(label: str, values: list[float], scale: float = 1.0) -> None:
    print(f"  {label:34}" + "".join(f"{value * scale:10.2f}" for value in values))


def split(table: Path, rows: int) -> list[bytes]:
    header, *lines = table.read_bytes().splitlines(keepends=True)
    return [header + b"".join(lines[i : i + rows]) for i in range(0, len(lines), rows)]


def learn_and_predict(client: Client, model: bytes, batches: list[bytes], queries: bytes) -> float:
    start = time.perf_counter()
    client.send("PUT", MODEL, model)
    for batch in batches:
        client.send("POST", MODEL + "/observations", batch)
    client.send("POST", MODEL + "/predict", queries)
    return time.perf_counter() - start


def measure_queries(client: Client, test: Path) -> None:
    """The pause lets every rank fall into its deepest sleep."""
    for label, pause in (("back to back", 0.0), ("after a pause", 0.05)):
        seconds = []
        for query in split(test, 1)[:100]:
            time.sleep(pause)
            start = time.perf_counter()
            client.send("POST", MODEL + "/predict", query)
            seconds.append(time.perf_counter() - start)
        deciles = statistics.quantiles(seconds, n=10)
        show(f"query {label}, p50 p90 ms", [deciles[4], deciles[8]], 1e3)


def measure_idle(server: Server) -> None:
    before = loads(server)
    time.sleep(IDLE_SECONDS)
    after = loads(server)
    (seconds,) = growth(before, after, "clock")
    show("idle, % of a core", growth(before, after, "processor"), 100 / seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("model", "train", "test"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--batch-rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3, help="the best time is shown")
    args = parser.parse_args()
    inputs = args.model.read_bytes(), split(args.train, args.batch_rows), args.test.read_bytes()

    first_time = None
    for ranks in args.ranks:
        print(f"{ranks} ranks; a column per rank")
        with job(BINARY, ranks) as server:
            before = loads(server)
            times = [learn_and_predict(Client(server.port), *inputs)]
            after = loads(server)
            show("processor seconds", growth(before, after, "processor"))
            show("seconds waiting for others", growth(before, after, "mpi_seconds_total"))
            show("MB sent", growth(before, after, "sent_bytes_total"), 1e-6)
            show("MB of blocks", after["block_bytes"], 1e-6)
            show("MB resident", after["resident_memory_bytes"], 1e-6)
            measure_queries(Client(server.port), args.test)
            measure_idle(server)
        for _ in range(args.repeats - 1):
            with job(BINARY, ranks) as server:
                times.append(learn_and_predict(Client(server.port), *inputs))
        first_time = first_time or min(times)
        show("seconds, speed-up", [min(times), first_time / min(times)])


if __name__ == "__main__":
    main()
