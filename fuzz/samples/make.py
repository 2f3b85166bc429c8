#!/usr/bin/env python3
"""Writes the invented samples beside it, with other programs' writers: openpyxl, xlwt and pyarrow.

Each holds hourly readings of sensors 007 and 012 on 4 and 5 March 2024: 1.5 times the hour, and
100 more for 012. The tests read them, and the fuzzer starts from them.
"""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import xlwt

FOLDER = Path(__file__).parent
READINGS = [
    (datetime(2024, 3, 4) + timedelta(hours=hour), sensor, base + 1.5 * (hour % 24))
    for hour in range(48)
    for sensor, base in [("007", 0), ("012", 100)]
]


def workbook() -> None:
    book = openpyxl.Workbook()
    book.active.title = "About"
    book.active.append(["Invented readings"])
    rows = book.create_sheet("Rows")
    for row in [["Hourly"], [], ["t", "s", "y"], *READINGS, ["Total", None, 6456]]:
        rows.append(row)
    days = book.create_sheet("Days")
    days.append(["s", "t", *(time(hour) for hour in range(24))])
    for day in [date(2024, 3, 4), date(2024, 3, 5)]:
        for sensor in ["007", "012"]:
            days.append(
                [sensor, day, *(y for t, s, y in READINGS if (t.date(), s) == (day, sensor))]
            )
    book.save(FOLDER / "readings.xlsx")


def old_workbook() -> None:
    book = xlwt.Workbook()
    book.dates_1904 = True
    sheet = book.add_sheet("Rows")
    styles = [xlwt.easyxf(num_format_str=form) for form in ["d/m/yy h:mm", "General", "General"]]
    for line, row in enumerate([("t", "s", "y"), *READINGS]):
        for column, value in enumerate(row):
            sheet.write(line, column, value, styles[column])
    book.save(FOLDER / "readings.xls")


def parquet() -> None:
    times, sensors, values = zip(*READINGS, strict=True)
    columns = {
        "t": pa.array(times, pa.timestamp("ns")),
        "s": pa.array(sensors).dictionary_encode(),
        "y": pa.array(values),
        "utc": pa.array([t.replace(tzinfo=UTC) for t in times], pa.timestamp("ms", "UTC")),
        "day": pa.array([t.date() for t in times]),
        "clock": pa.array([t.time() for t in times]),
        "decimal": pa.array([-Decimal(y) for y in values], pa.decimal128(9, 2)),
        "tenths": pa.array([y / 10 if y else None for y in values], pa.float32()),
        "list": pa.array([[y, y] for y in values]),
    }
    codecs = {"t": "snappy", "s": "gzip", "y": "zstd", "utc": "lz4"}
    pq.write_table(
        pa.table(columns),
        FOLDER / "readings.parquet",
        compression=codecs,
        row_group_size=60,
        store_schema=False,
    )


if __name__ == "__main__":
    workbook()
    old_workbook()
    parquet()
