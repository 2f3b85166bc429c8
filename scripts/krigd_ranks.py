"""For the benchmarks: single-threaded ranks under Open MPI, and what each of them uses."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from krigd_client import Client, Server, fresh_daemon

Loads = dict[str, list[float]]


@contextmanager
def job(binary: str, ranks: int, *flags: str) -> Iterator[Server]:
    launcher = ["mpirun", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
    if os.geteuid() == 0:
        launcher.append("--allow-run-as-root")
    with fresh_daemon(binary, "--set", "cluster.threads=1", *flags, launcher=launcher) as server:
        yield server


def processes(server: Server) -> list[Server]:
    """The launcher's children, by rank."""
    by_rank = {}
    for pid in Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text().split():
        rank = re.findall(rb"OMPI_COMM_WORLD_RANK=(\d+)", Path(f"/proc/{pid}/environ").read_bytes())
        by_rank[int(rank[0])] = Server(int(pid), server.port)
    return [by_rank[rank] for rank in sorted(by_rank)]


def loads(server: Server) -> Loads:
    """Every per-rank series, by name and then rank, after each rank has reported anew."""
    time.sleep(1.5)
    series = r'^krigd_rank_(\w+)\{rank="(\d+)"\} (\S+)$'
    found = re.findall(series, Client(server.port).send("GET", "/metrics").decode(), re.MULTILINE)
    processor = [rank.cpu_seconds() for rank in processes(server)]
    by_name = {"processor": processor, "clock": [time.monotonic()]}
    for name, _, value in sorted(found, key=lambda it: int(it[1])):
        by_name.setdefault(name, []).append(float(value))
    return by_name


def growth(before: Loads, after: Loads, name: str) -> list[float]:
    return [b - a for a, b in zip(before[name], after[name], strict=True)]
