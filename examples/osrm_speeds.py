#!/usr/bin/env python3
"""Write OSRM's segment-speed file from every sensor's forecast.

    examples/osrm_speeds.py MODEL SEGMENTS.csv [--ahead 15m] [--mph] > speeds.csv
    osrm-customize map.osrm --segment-speed-file speeds.csv

SEGMENTS.csv has the columns sensor, from_node and to_node: a row for each pair of consecutive
OpenStreetMap nodes that a sensor stands for, in the direction of travel.
KRIGD_URL and KRIGD_TOKEN name the daemon.
"""

import argparse
import csv
import json
import os
import sys
import urllib.error
import urllib.parse
import urllib.request

KM_PER_MILE = 1.609344


def forecast(model: str, ahead: str) -> dict[str, float]:
    query = urllib.parse.urlencode(
        {"sensor": "*", "horizon": ahead, "step": ahead, "variance": "false"}
    )
    daemon = os.environ.get("KRIGD_URL", "http://127.0.0.1:7070")
    request = urllib.request.Request(
        f"{daemon}/v1/models/{urllib.parse.quote(model, safe='')}/forecast?{query}"
    )
    if token := os.environ.get("KRIGD_TOKEN"):
        request.add_header("Authorization", f"Bearer {token}")
    try:
        with urllib.request.urlopen(request, timeout=60) as reply:
            return {point["sensor"]: point["mean"] for point in json.load(reply)}
    except urllib.error.HTTPError as refusal:
        sys.exit(f"error: {refusal.code} {refusal.read().decode(errors='replace').strip()}")
    except OSError as failure:
        sys.exit(f"error: {daemon}: {failure}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model")
    parser.add_argument("segments")
    parser.add_argument("--ahead", default="15m", help="after the newest reading")
    parser.add_argument("--mph", action="store_true", help="the readings are in miles per hour")
    arguments = parser.parse_args()
    speeds = forecast(arguments.model, arguments.ahead)
    with open(arguments.segments, newline="", encoding="utf-8-sig") as segments:
        for row in csv.DictReader(segments):
            if row["sensor"] not in speeds:
                print(f"warning: unknown sensor {row['sensor']!r}", file=sys.stderr)
                continue
            speed = speeds[row["sensor"]] * (KM_PER_MILE if arguments.mph else 1)
            # To OSRM, a speed of 0 closes the road.
            print(f"{int(row['from_node'])},{int(row['to_node'])},{max(1, round(speed))}")


if __name__ == "__main__":
    main()
