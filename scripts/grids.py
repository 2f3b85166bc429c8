"""For the accuracy benchmarks: a sensor table as arrays of steps by sensors."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Grid = NDArray[np.float64]  # steps by sensors; NaN where nothing is known
Steps = NDArray[np.int64]


@dataclass
class Table:
    times: pd.DatetimeIndex
    sensors: list[str]
    readings: Grid
    inputs: dict[str, Grid]

    @property
    def interval(self) -> pd.Timedelta:
        return self.times[1] - self.times[0]


def read_table(path: Path) -> Table:
    """Clean CSV: the time and a column per sensor, or the time, sensor, value and any inputs."""
    rows = pd.read_csv(path, index_col=0, dtype={"sensor": str})
    rows.index = pd.to_datetime(rows.index, utc=True)
    if rows.index.has_duplicates or "sensor" in rows:
        sensor, *names = rows.columns
        readings, *inputs = (rows.pivot(columns=sensor, values=name) for name in names)
    else:
        readings, inputs, names = rows, [], []
    interval = pd.Series(readings.index).diff().median()
    readings, *inputs = (frame.asfreq(interval) for frame in [readings, *inputs])
    return Table(
        readings.index,
        [str(sensor) for sensor in readings.columns],
        readings.to_numpy(float),
        {name: frame.to_numpy(float) for name, frame in zip(names[1:], inputs, strict=True)},
    )


def mean_of_known(values: Grid, axis: int) -> Grid:
    counts = np.isfinite(values).sum(axis)
    return np.asarray(np.nansum(values, axis) / np.where(counts > 0, counts, np.nan))


def rmse(errors: Grid) -> float:
    """Of the errors that are known."""
    return float(np.sqrt(np.nanmean(errors**2)))
