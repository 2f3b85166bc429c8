import {
  dashboard,
  dataSourceVariable,
  graph,
  labelVariable,
  override,
  row,
  stat,
  thresholds,
} from "./parts.js";

const here = 'job="$job", instance="$instance"';
const model = `{${here}, model="$model"}`;
const horizon = "{{horizon_seconds}} s ahead";
const gain = `1 - krigd_model_rmse${model} / krigd_model_baseline_rmse${model}`;
const gainColours = thresholds("red", [-0.05, "orange"], [0, "green"]);
const coverageColours = thresholds("red", [0.9, "green"], [0.99, "orange"]);
const guides = { thresholdsStyle: { mode: "dashed" } };

export default dashboard({
  name: "model-quality",
  title: "Model quality",
  description:
    "Are the predictions any good? Rows are scored before they are learnt. A plain model has the one horizon 0.",
  time: { from: "now-24h", to: "now" },
  variables: [
    dataSourceVariable("prometheus"),
    labelVariable("job", "krigd_build_info", "one"),
    labelVariable("instance", 'krigd_ranks{job="$job"}', "one"),
    labelVariable("model", `krigd_model_info{${here}}`, "one"),
  ],
  tiles: [
    stat({
      title: "Better than the baseline by",
      description:
        "Share of the baseline's RMSE that the model removes. The baseline is a sensor's last value, or a plain model's running mean.",
      unit: "percentunit",
      width: 9,
      series: [[horizon, gain]],
      defaults: { ...gainColours, decimals: 0 },
    }),
    stat({
      title: "Inside the 95% interval",
      description: "Near 95% is right. Less means that the model is overconfident.",
      unit: "percentunit",
      width: 9,
      series: [[horizon, `krigd_model_coverage_ratio${model}`]],
      defaults: { ...coverageColours, decimals: 1 },
    }),
    stat({
      title: "Last batch",
      description: "Time since the model last accepted a row.",
      unit: "s",
      width: 3,
      series: [["age", `time() - krigd_model_last_batch_timestamp_seconds${model}`]],
    }),
    stat({
      title: "Rows",
      description: "Rows that the model has accepted in its life.",
      unit: "short",
      width: 3,
      series: [["rows", `krigd_model_rows${model}`]],
    }),

    row("Accuracy"),
    graph({
      title: "RMSE beside the baseline",
      description:
        "In the target's unit, over the latest 5,000 scored rows of each horizon. The dashed lines are the baseline on the same rows.",
      unit: "short",
      series: [
        [horizon, `krigd_model_rmse${model}`],
        [`baseline, ${horizon}`, `krigd_model_baseline_rmse${model}`],
      ],
      custom: { fillOpacity: 0 },
      overrides: [
        override("byFrameRefID", "B", {
          "custom.lineStyle": { fill: "dash", dash: [6, 6] },
          "custom.lineWidth": 1,
        }),
      ],
    }),
    graph({
      title: "Gain over the baseline",
      description: "Below zero, the naive baseline does better.",
      unit: "percentunit",
      series: [[horizon, gain]],
      defaults: gainColours,
      custom: { ...guides, fillOpacity: 0 },
    }),

    row("Honesty of the intervals"),
    graph({
      title: "Coverage of the 95% interval",
      description: "The dashed lines are the bounds of the KrigdModelMiscalibrated alert.",
      unit: "percentunit",
      series: [[horizon, `krigd_model_coverage_ratio${model}`]],
      defaults: { ...coverageColours, max: 1 },
      custom: { ...guides, fillOpacity: 0, axisSoftMin: 0.85 },
    }),
    graph({
      title: "MNLP",
      description:
        "Mean negative log probability. Lower is better: it punishes both errors and wrong variances.",
      unit: "short",
      series: [[horizon, `krigd_model_mnlp${model}`]],
      custom: { fillOpacity: 0, axisSoftMin: undefined },
    }),

    row("The feed"),
    graph({
      title: "Rows learnt and scored",
      description: "A plain model scores a sample of a large batch.",
      unit: "rowsps",
      series: [
        [
          "learnt",
          `rate(krigd_ingest_rows_total{${here}, model="$model", outcome="accepted"}[$__rate_interval])`,
        ],
        [`scored, ${horizon}`, `rate(krigd_model_scored_rows_total${model}[$__rate_interval])`],
      ],
    }),
    graph({
      title: "Surprising readings in the last hour",
      description:
        "Readings very far from what the model expected: spikes, faults, or the start of a real event. The reply to each batch lists them.",
      unit: "short",
      series: [["surprising", `increase(krigd_model_surprising_rows_total${model}[1h])`]],
    }),
    graph({
      title: "Freshness",
      description:
        "If batches arrive but the newest reading ages, the feed is lagging or repeating itself. Only a sensor model's readings bear a time.",
      unit: "s",
      series: [
        ["since the last batch", `time() - krigd_model_last_batch_timestamp_seconds${model}`],
        [
          "age of the newest reading",
          `time() - krigd_model_latest_reading_timestamp_seconds${model}`,
        ],
      ],
    }),
    graph({
      title: "Sensors",
      description: "Silent sensors are estimated from their neighbours, with wider intervals.",
      unit: "short",
      series: [
        ["known", `krigd_model_sensors${model}`],
        ["silent", `krigd_model_silent_sensors${model}`],
      ],
      defaults: { decimals: 0, noValue: "A plain model has no sensors" },
    }),
    graph({
      title: "Open anomalies",
      description: "Sensors with an episode that has not ended. The anomalies route names them.",
      unit: "short",
      series: [["{{kind}}", `krigd_model_open_anomalies${model}`]],
      defaults: { decimals: 0, noValue: "A plain model has no sensors" },
    }),
  ],
});
