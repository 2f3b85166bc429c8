#!/bin/sh
# One step of a traffic backend in curl: send the newest readings, then ask for a forecast.
#
#     examples/backend.sh MODEL READINGS.csv SENSOR
#
# KRIGD_URL and KRIGD_TOKEN say where the daemon is and who is asking.
set -eu
model=${1:?the name of a sensor model} readings=${2:?a CSV file} sensor=${3:?a sensor id}
url=${KRIGD_URL:-http://127.0.0.1:7070}/v1/models/$model

reply=$(mktemp)
trap 'rm -f "$reply"' EXIT

# Prints the body of a success. curl's own --retry would miss a dropped connection and a 507, and
# print each failed attempt's body too.
call() {
    for pause in 1 2 4 8 16 none; do
        : >"$reply"
        # The token goes through stdin, since other users can see a command line.
        status=$(echo "${KRIGD_TOKEN:+Authorization: Bearer $KRIGD_TOKEN}" |
            curl --silent --show-error --connect-timeout 10 --max-time 300 --header @- \
                --output "$reply" --write-out '%{http_code}' "$@") || status=broken
        case $status in
        2??) cat "$reply" && return ;;
        broken | 408 | 429 | 502 | 503 | 504 | 507) [ $pause = none ] || sleep $pause ;;
        *) break ;;
        esac
    done
    echo "error: $status $(cat "$reply")" >&2
    return 1
}

# With a key that depends on the content, a retry or a second run learns nothing twice.
key=$(sha256sum <"$readings" | cut -d ' ' -f 1)
call "$url/observations?on_error=skip" --data-binary "@$readings" \
    --header 'Content-Type: text/csv' --header "Idempotency-Key: $key" >&2

call "$url/forecast" --get --data-urlencode "sensor=$sensor" --data horizon=1h
