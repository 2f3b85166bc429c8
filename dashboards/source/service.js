import {
  dashboard,
  dataSourceVariable,
  graph,
  labelVariable,
  row,
  stat,
  thresholds,
} from "./parts.js";

const here = 'job="$job", instance=~"$instance"';
const model = `${here}, model=~"$model"`;
const api = `${here}, route=~"/v1/.*|.*/write"`;

/** @param {string} series */
const rate = (series) => `rate(${series}[$__rate_interval])`;
const requests = rate(`krigd_http_requests_total{${api}}`);
const serverErrors = rate(`krigd_http_requests_total{${api}, status=~"5.."}`);

/** @param {number} quantile */
const latency = (quantile) =>
  `histogram_quantile(${quantile}, sum by (method, route, le) (${rate(`krigd_http_request_duration_seconds_bucket{${api}}`)})) >= 0`;

/** @param {"sum" | "count"} part */
const stages = (part) =>
  `sum by (stage) (${rate(`krigd_ingest_stage_duration_seconds_${part}{${here}}`)})`;

export default dashboard({
  name: "service",
  title: "Service",
  description:
    "Is the daemon up, quick, keeping pace with its feed, and within its memory and disk?",
  variables: [
    dataSourceVariable("prometheus"),
    labelVariable("job", "krigd_build_info", "one"),
    labelVariable("instance", 'krigd_build_info{job="$job"}', "many"),
    labelVariable("model", `krigd_queue_depth{${here}}`, "many"),
  ],
  tiles: [
    stat({
      title: "Up",
      description: "Share of the chosen instances that answered the last scrape.",
      unit: "percentunit",
      series: [["up", `avg(up{${here}})`]],
      defaults: thresholds("red", [1, "green"]),
    }),
    stat({
      title: "Version",
      description: "The running build.",
      unit: "string",
      series: [["{{version}}", `max by (version) (krigd_build_info{${here}})`]],
    }),
    stat({
      title: "Uptime",
      description: "Time since the latest start of any chosen instance.",
      unit: "s",
      series: [["uptime", `time() - max(process_start_time_seconds{${here}})`]],
    }),
    stat({
      title: "Requests",
      description: "Requests to /v1. Scrapes and health checks are left out.",
      unit: "reqps",
      series: [["requests", `sum(${requests})`]],
    }),
    stat({
      title: "Server errors",
      description: "Share of the requests to /v1 that got a 5xx.",
      unit: "percentunit",
      series: [["errors", `sum(${serverErrors}) / sum(${requests})`]],
      defaults: thresholds("green", [0.001, "orange"], [0.05, "red"]),
    }),
    stat({
      title: "Disk free",
      description: "Share of the data directory's file system that is still available.",
      unit: "percentunit",
      series: [
        ["free", `min(krigd_disk_available_bytes{${here}} / krigd_disk_size_bytes{${here}})`],
      ],
      defaults: thresholds("red", [0.05, "orange"], [0.2, "green"]),
    }),

    row("Requests"),
    graph({
      title: "Requests by route",
      description: "Each route template that is in use.",
      unit: "reqps",
      series: [["{{method}} {{route}}", `sum by (method, route) (${requests}) > 0`]],
    }),
    graph({
      title: "Errors by route",
      description:
        "A 4xx is the client's to mend, but 429 means that the daemon is saturated. A 5xx has a line in the log.",
      unit: "reqps",
      series: [
        ["all 5xx", `sum(${serverErrors})`],
        [
          "{{status}} {{route}}",
          `sum by (status, route) (${rate(`krigd_http_requests_total{${here}, status=~"[45].."}`)}) > 0`,
        ],
      ],
    }),
    graph({
      title: "Median latency",
      description: "From a request's headers to its reply, which includes the upload of its body.",
      unit: "s",
      series: [["{{method}} {{route}}", latency(0.5)]],
    }),
    graph({
      title: "99th percentile of latency",
      description: "One request in a hundred takes longer than this.",
      unit: "s",
      series: [["{{method}} {{route}}", latency(0.99)]],
    }),

    row("Rows"),
    graph({
      title: "Rows sent",
      description:
        "Accepted rows are learnt. Skipped rows had no value, or were dropped with a reason in the reply. Refused rows came in a batch that was turned down whole.",
      unit: "rowsps",
      width: 8,
      series: [
        [
          "{{model}} {{outcome}}",
          `sum by (model, outcome) (${rate(`krigd_ingest_rows_total{${model}}`)})`,
        ],
      ],
    }),
    graph({
      title: "Batches sent",
      description: "A duplicate repeats an Idempotency-Key, which means that a client retried.",
      unit: "ops",
      width: 8,
      series: [
        [
          "{{model}} {{outcome}}",
          `sum by (model, outcome) (${rate(`krigd_ingest_batches_total{${model}}`)})`,
        ],
      ],
    }),
    graph({
      title: "Rows predicted",
      description: "Rows of queries and forecasts.",
      unit: "rowsps",
      width: 8,
      series: [["{{model}}", `sum by (model) (${rate(`krigd_predicted_rows_total{${model}}`)})`]],
    }),
    graph({
      title: "Queue depth",
      description:
        "Requests that are waiting or in progress. A queue that never empties is a backlog.",
      unit: "short",
      width: 8,
      series: [["{{model}} {{queue}}", `sum by (model, queue) (krigd_queue_depth{${model}})`]],
    }),
    graph({
      title: "Time per ingest stage",
      description:
        "The mean of one pass through each stage, over all models. Commit is the disk's sync, and learn is the arithmetic.",
      unit: "s",
      width: 8,
      series: [["{{stage}}", `${stages("sum")} / ${stages("count")}`]],
    }),
    graph({
      title: "Writers' utilisation",
      description:
        "Share of the time spent in each stage, over all models. One model's writer is saturated at 100%.",
      unit: "percentunit",
      width: 8,
      series: [
        [
          "{{stage}}",
          `sum by (stage) (${rate(`krigd_ingest_stage_duration_seconds_sum{${here}, stage!="queue"}`)})`,
        ],
      ],
      custom: { stacking: { mode: "normal", group: "A" }, fillOpacity: 40, lineWidth: 1 },
    }),

    row("Sources"),
    graph({
      title: "Sources up",
      description: "1 while connected and committing. GET /v1/sources says why one is not.",
      unit: "short",
      width: 6,
      series: [["{{source}}", `krigd_source_up{${here}}`]],
    }),
    graph({
      title: "Source lag",
      description: "Time since the source last had nothing left to take.",
      unit: "s",
      width: 6,
      series: [["{{source}}", `krigd_source_lag_seconds{${here}}`]],
    }),
    graph({
      title: "Messages",
      description: "Repeated ones had been taken before. Bad ones could not be read.",
      unit: "ops",
      width: 6,
      series: [["{{source}} {{outcome}}", rate(`krigd_source_messages_total{${here}}`)]],
    }),
    graph({
      title: "Source errors",
      description: "Failed connections, polls and commits, and rows left out of readable messages.",
      unit: "ops",
      width: 6,
      series: [
        ["{{source}} errors", rate(`krigd_source_errors_total{${here}}`)],
        ["{{source}} skipped rows", rate(`krigd_source_skipped_rows_total{${here}}`)],
      ],
    }),

    row("Storage"),
    graph({
      title: "Log and snapshot size",
      description: "The log grows until retention.log_bytes and then stays level.",
      unit: "bytes",
      width: 6,
      series: [
        ["{{model}} log", `krigd_log_bytes{${model}}`],
        ["{{model}} snapshot", `krigd_snapshot_bytes{${model}}`],
      ],
    }),
    graph({
      title: "Log's reach",
      description:
        "Age of the oldest retained batch: how far back an export or a replacement can go.",
      unit: "s",
      width: 6,
      series: [["{{model}}", `time() - krigd_log_oldest_timestamp_seconds{${model}}`]],
    }),
    graph({
      title: "Snapshot age",
      description:
        "A restart replays the batches since the snapshot. A model that gets no batches needs no new one.",
      unit: "s",
      width: 6,
      series: [["{{model}}", `time() - krigd_snapshot_timestamp_seconds{${model}}`]],
    }),
    graph({
      title: "Failed writes",
      description: "Writes to the log or of a snapshot that failed, most often for want of space.",
      unit: "ops",
      width: 6,
      series: [["{{instance}}", rate(`krigd_storage_failures_total{${here}}`)]],
    }),

    row("Process"),
    graph({
      title: "Memory",
      description: "Resident memory. It levels off once every cell's block has filled.",
      unit: "bytes",
      width: 6,
      series: [["{{instance}}", `process_resident_memory_bytes{${here}}`]],
    }),
    graph({
      title: "Processor",
      description: "100% is one core.",
      unit: "percentunit",
      width: 6,
      series: [["{{instance}}", rate(`process_cpu_seconds_total{${here}}`)]],
    }),
    graph({
      title: "Disk available",
      description:
        "On the data directory's file system. When it is full, batches get a 507 and predictions go on.",
      unit: "bytes",
      width: 6,
      series: [["{{instance}}", `krigd_disk_available_bytes{${here}}`]],
    }),
    graph({
      title: "Open files",
      description: "Mostly connections.",
      unit: "short",
      width: 6,
      series: [["{{instance}}", `process_open_fds{${here}}`]],
    }),
  ],
});
