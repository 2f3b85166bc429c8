# promtool test rules alerts.test.yml
# Each case has series that must fire beside look-alikes that must not. One sample a minute.
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: down, beside a quick restart and another job
    interval: 1m
    input_series:
      - {series: 'up{job="krigd", instance="dead"}', values: 1x4 0x10}
      - {series: 'up{job="krigd", instance="restarted"}', values: 1x7 0 0 1x5}
      - {series: 'up{job="other", instance="dead"}', values: 0x15}
    alert_rule_test:
      - {alertname: KrigdDown, eval_time: 7m}
      - alertname: KrigdDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, job: krigd, instance: dead}
            exp_annotations: &down
              summary: krigd cannot be scraped.
              runbook: docs/runbook.md#krigddown

  - name: no target at all
    interval: 1m
    alert_rule_test:
      - alertname: KrigdDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: krigd}
            exp_annotations: *down

  - name: a crash loop, beside one upgrade
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="krigd", instance="looping"}', values: 0x4 300x4 600x4 900x50}
      - {series: 'process_start_time_seconds{job="krigd", instance="upgraded"}', values: 0x4 300x60}
    alert_rule_test:
      - alertname: KrigdRestarting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: krigd, instance: looping}
            exp_annotations:
              summary: krigd restarted 3 times in 30 minutes.
              runbook: docs/runbook.md#krigdrestarting
      - {alertname: KrigdRestarting, eval_time: 60m}

  - name: server errors and full queues, beside clients' errors and a daemon that is not ready
    interval: 1m
    input_series:
      - {series: 'krigd_http_requests_total{instance="failing", route="/v1/models", status="200"}', values: 0+90x30}
      - {series: 'krigd_http_requests_total{instance="failing", route="/v1/models", status="500"}', values: 0+10x30}
      - {series: 'krigd_http_requests_total{instance="full", route="/v1/models", status="200"}', values: 0+80x30}
      - {series: 'krigd_http_requests_total{instance="full", route="/v1/models", status="429"}', values: 0+20x30}
      - {series: 'krigd_http_requests_total{instance="well", route="/v1/models", status="200"}', values: 0+500x30}
      - {series: 'krigd_http_requests_total{instance="well", route="/v1/models", status="422"}', values: 0+500x30}
      - {series: 'krigd_http_requests_total{instance="well", route="/v1/models", status="429"}', values: 0+1x30}
      - {series: 'krigd_http_requests_total{instance="well", route="/v1/models", status="500"}', values: 0+1x30}
      - {series: 'krigd_http_requests_total{instance="well", route="/readyz", status="503"}', values: 0+500x30}
    alert_rule_test:
      - {alertname: KrigdServerErrors, eval_time: 9m}
      - alertname: KrigdServerErrors
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, instance: failing}
            exp_annotations:
              summary: 10% of requests get a server error.
              runbook: docs/runbook.md#krigdservererrors
      - {alertname: KrigdOverloaded, eval_time: 9m}
      - alertname: KrigdOverloaded
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: full}
            exp_annotations:
              summary: 20% of requests find a full queue.
              runbook: docs/runbook.md#krigdoverloaded

  - name: a broken feed, beside one bad upload
    interval: 1m
    input_series:
      - {series: 'krigd_ingest_batches_total{model="broken", outcome="accepted"}', values: 0+3x60}
      - {series: 'krigd_ingest_batches_total{model="broken", outcome="refused"}', values: 0+1x60}
      - {series: 'krigd_ingest_batches_total{model="once", outcome="accepted"}', values: 0x60}
      - {series: 'krigd_ingest_batches_total{model="once", outcome="refused"}', values: 0x10 1x50}
    alert_rule_test:
      - {alertname: KrigdBatchesRefused, eval_time: 30m}
      - alertname: KrigdBatchesRefused
        eval_time: 39m
        exp_alerts:
          - exp_labels: {severity: warning, model: broken}
            exp_annotations:
              summary: broken refuses 25% of its batches.
              runbook: docs/runbook.md#krigdbatchesrefused

  - name: a slow writer and a stuck one, beside a busy one and a single bulk load
    interval: 1m
    input_series:
      - {series: 'krigd_queue_depth{instance="slow", model="m", queue="ingest"}', values: 8x30}
      - {series: 'krigd_queue_depth{instance="stuck", model="m", queue="ingest"}', values: 3x30}
      - {series: 'krigd_queue_depth{instance="busy", model="m", queue="ingest"}', values: 64x30}
      - {series: 'krigd_queue_depth{instance="bulk", model="m", queue="ingest"}', values: 1x30}
      - series: 'krigd_http_request_duration_seconds_bucket{instance="slow", method="POST", route="/v1/models/{name}/observations", le="5"}'
        values: 0x30
      - series: 'krigd_http_request_duration_seconds_bucket{instance="slow", method="POST", route="/v1/models/{name}/observations", le="30"}'
        values: 0+20x30
      - series: 'krigd_http_request_duration_seconds_bucket{instance="slow", method="POST", route="/v1/models/{name}/observations", le="+Inf"}'
        values: 0+20x30
      - series: 'krigd_http_request_duration_seconds_count{instance="slow", method="POST", route="/v1/models/{name}/observations"}'
        values: 0+20x30
      - series: 'krigd_http_request_duration_seconds_bucket{instance="busy", method="POST", route="/v1/models/{name}/observations", le="5"}'
        values: 0+9000x30
      - series: 'krigd_http_request_duration_seconds_bucket{instance="busy", method="POST", route="/v1/models/{name}/observations", le="+Inf"}'
        values: 0+9000x30
      - series: 'krigd_http_request_duration_seconds_count{instance="busy", method="POST", route="/v1/models/{name}/observations"}'
        values: 0+9000x30
    alert_rule_test:
      - {alertname: KrigdBacklog, eval_time: 9m}
      - alertname: KrigdBacklog
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow, model: m, queue: ingest}
            exp_annotations:
              summary: m is behind its feed, with 8 batches or more waiting.
              runbook: docs/runbook.md#krigdbacklog
          - exp_labels: {severity: warning, instance: stuck, model: m, queue: ingest}
            exp_annotations:
              summary: m is behind its feed, with 3 batches or more waiting.
              runbook: docs/runbook.md#krigdbacklog

  - name: a filling disk and a full one, beside a steady one and a roomy one
    interval: 1m
    input_series:
      - {series: 'krigd_disk_available_bytes{instance="filling"}', values: 190-1x60}
      - {series: 'krigd_disk_available_bytes{instance="full"}', values: 20x60}
      - {series: 'krigd_disk_available_bytes{instance="steady"}', values: 150x60}
      - {series: 'krigd_disk_available_bytes{instance="roomy"}', values: 900-1x60}
      - {series: 'krigd_disk_size_bytes{instance="filling"}', values: 1000x60}
      - {series: 'krigd_disk_size_bytes{instance="full"}', values: 1000x60}
      - {series: 'krigd_disk_size_bytes{instance="steady"}', values: 1000x60}
      - {series: 'krigd_disk_size_bytes{instance="roomy"}', values: 1000x60}
    alert_rule_test:
      - {alertname: KrigdDiskFillingUp, eval_time: 25m}
      - alertname: KrigdDiskFillingUp
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: filling}
            exp_annotations:
              summary: The data directory's disk has 15% left.
              runbook: docs/runbook.md#krigddiskfillingup
          - exp_labels: {severity: warning, instance: full}
            exp_annotations:
              summary: The data directory's disk has 2% left.
              runbook: docs/runbook.md#krigddiskfillingup

  - name: failed writes, until they have stopped
    interval: 1m
    input_series:
      - {series: 'krigd_storage_failures_total{instance="a"}', values: 0x5 1 2x40}
    alert_rule_test:
      - {alertname: KrigdWritesFailing, eval_time: 5m}
      - alertname: KrigdWritesFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: krigd cannot write to its data directory.
              runbook: docs/runbook.md#krigdwritesfailing
      - {alertname: KrigdWritesFailing, eval_time: 30m}

  - name: a model that cannot load, until it is replaced
    interval: 1m
    input_series:
      - {series: 'krigd_unloaded_models{instance="a"}', values: 1x5 0x5}
    alert_rule_test:
      - alertname: KrigdModelNotLoaded
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: 1 of the stored models could not be loaded.
              runbook: docs/runbook.md#krigdmodelnotloaded
      - {alertname: KrigdModelNotLoaded, eval_time: 8m}

  - name: a fit that fails, and a later one that does not
    interval: 1m
    input_series:
      - {series: 'krigd_model_last_fit_failed{model="roads"}', values: 1x5 0x5}
    alert_rule_test:
      - alertname: KrigdFitFailed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, model: roads}
            exp_annotations:
              summary: The latest fit of roads failed.
              runbook: docs/runbook.md#krigdfitfailed
      - {alertname: KrigdFitFailed, eval_time: 8m}

  - name: feeds that stop, beside a live one, a daily one, an empty model and one that was loaded once
    interval: 1m
    input_series:
      - {series: 'krigd_model_latest_reading_timestamp_seconds{model="stopped"}', values: 0+60x60 3600x120}
      - {series: 'krigd_model_last_batch_timestamp_seconds{model="stopped"}', values: 0+60x60 3600x120}
      - {series: 'krigd_model_reading_interval_seconds{model="stopped"}', values: 300x180}
      - {series: 'krigd_model_latest_reading_timestamp_seconds{model="live"}', values: 0+60x180}
      - {series: 'krigd_model_reading_interval_seconds{model="live"}', values: 300x180}
      - {series: 'krigd_model_latest_reading_timestamp_seconds{model="daily"}', values: 0x180}
      - {series: 'krigd_model_reading_interval_seconds{model="daily"}', values: 86400x180}
      - {series: 'krigd_model_latest_reading_timestamp_seconds{model="empty"}', values: NaN+0x180}
      - {series: 'krigd_model_reading_interval_seconds{model="empty"}', values: 300x180}
      - {series: 'krigd_model_last_batch_timestamp_seconds{model="plain"}', values: 0+60x60 3600x120}
      - {series: 'krigd_model_last_batch_timestamp_seconds{model="loaded"}', values: 0+60x5 300x175}
    alert_rule_test:
      - {alertname: KrigdDataStale, eval_time: 90m}
      - alertname: KrigdDataStale
        eval_time: 150m
        exp_alerts:
          - exp_labels: {severity: warning, model: stopped}
            exp_annotations:
              summary: The newest data of stopped is 1h 30m 0s old.
              runbook: docs/runbook.md#krigddatastale
          - exp_labels: {severity: warning, model: plain}
            exp_annotations:
              summary: The newest data of plain is 1h 30m 0s old.
              runbook: docs/runbook.md#krigddatastale

  - name: an outage, beside the usual few silent sensors
    interval: 1m
    input_series:
      - {series: 'krigd_model_sensors{model="outage"}', values: 200x60}
      - {series: 'krigd_model_silent_sensors{model="outage"}', values: 4x10 100x50}
      - {series: 'krigd_model_sensors{model="usual"}', values: 200x60}
      - {series: 'krigd_model_silent_sensors{model="usual"}', values: 20x60}
    alert_rule_test:
      - {alertname: KrigdSensorsSilent, eval_time: 35m}
      - alertname: KrigdSensorsSilent
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, model: outage}
            exp_annotations:
              summary: 50% of the sensors of outage are silent.
              runbook: docs/runbook.md#krigdsensorssilent

  - name: an incident, beside a spike and a silent sensor
    interval: 1m
    input_series:
      - {series: 'krigd_model_open_anomalies{model="roads",kind="low"}', values: 0x10 2x50}
      - {series: 'krigd_model_open_anomalies{model="roads",kind="high"}', values: 0x20 1x5 0x35}
      - {series: 'krigd_model_open_anomalies{model="roads",kind="silent"}', values: 1x60}
    alert_rule_test:
      - {alertname: KrigdAnomaly, eval_time: 15m}
      - alertname: KrigdAnomaly
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: info, model: roads, kind: low}
            exp_annotations:
              summary: "Sensors of roads that read low: 2."
              runbook: docs/runbook.md#krigdanomaly

  - name: a bad model, beside a good one, one with few scores and one whose feed has stopped
    interval: 1m
    input_series:
      - {series: 'krigd_model_rmse{model="bad"}', values: 6x240}
      - {series: 'krigd_model_baseline_rmse{model="bad"}', values: 4x240}
      - {series: 'krigd_model_scored_rows_total{model="bad"}', values: 0+100x240}
      - {series: 'krigd_model_rmse{model="good"}', values: 3x240}
      - {series: 'krigd_model_baseline_rmse{model="good"}', values: 4x240}
      - {series: 'krigd_model_scored_rows_total{model="good"}', values: 0+100x240}
      - {series: 'krigd_model_rmse{model="young"}', values: 6x240}
      - {series: 'krigd_model_baseline_rmse{model="young"}', values: 4x240}
      - {series: 'krigd_model_scored_rows_total{model="young"}', values: 0+1x240}
      - {series: 'krigd_model_rmse{model="stopped"}', values: 6x240}
      - {series: 'krigd_model_baseline_rmse{model="stopped"}', values: 4x240}
      - {series: 'krigd_model_scored_rows_total{model="stopped"}', values: 0+100x10 1000x230}
    alert_rule_test:
      - {alertname: KrigdModelWorseThanBaseline, eval_time: 2h}
      - alertname: KrigdModelWorseThanBaseline
        eval_time: 4h
        exp_alerts:
          - exp_labels: {severity: warning, model: bad}
            exp_annotations:
              summary: bad has 1.50 times the baseline's RMSE.
              runbook: docs/runbook.md#krigdmodelworsethanbaseline

  - name: intervals too narrow and too wide, beside honest ones and one bad rush hour
    interval: 1m
    input_series:
      - {series: 'krigd_model_coverage_ratio{model="narrow"}', values: 0.8x240}
      - {series: 'krigd_model_scored_rows_total{model="narrow"}', values: 0+100x240}
      - {series: 'krigd_model_coverage_ratio{model="wide"}', values: 1x240}
      - {series: 'krigd_model_scored_rows_total{model="wide"}', values: 0+100x240}
      - {series: 'krigd_model_coverage_ratio{model="honest"}', values: 0.95x240}
      - {series: 'krigd_model_scored_rows_total{model="honest"}', values: 0+100x240}
      - {series: 'krigd_model_coverage_ratio{model="rush"}', values: 0.95x120 0.85x120}
      - {series: 'krigd_model_scored_rows_total{model="rush"}', values: 0+100x240}
    alert_rule_test:
      - {alertname: KrigdModelMiscalibrated, eval_time: 2h}
      - alertname: KrigdModelMiscalibrated
        eval_time: 4h
        exp_alerts:
          - exp_labels: {severity: warning, model: narrow}
            exp_annotations:
              summary: The 95% intervals of narrow hold 80% of the readings.
              runbook: docs/runbook.md#krigdmodelmiscalibrated
          - exp_labels: {severity: warning, model: wide}
            exp_annotations:
              summary: The 95% intervals of wide hold 100% of the readings.
              runbook: docs/runbook.md#krigdmodelmiscalibrated

  - name: sources that are down or behind, beside one that reconnected and one that caught up
    interval: 1m
    input_series:
      - {series: 'krigd_source_up{source="down"}', values: 1x5 0x35}
      - {series: 'krigd_source_lag_seconds{source="down"}', values: 0x5 60+60x35}
      - {series: 'krigd_source_up{source="blip"}', values: 1x5 0 0 1x33}
      - {series: 'krigd_source_up{source="behind"}', values: 1x40}
      - {series: 'krigd_source_lag_seconds{source="behind"}', values: 0+60x40}
      - {series: 'krigd_source_up{source="burst"}', values: 1x40}
      - {series: 'krigd_source_lag_seconds{source="burst"}', values: 0+60x12 0x27}
    alert_rule_test:
      - {alertname: KrigdSourceDown, eval_time: 10m}
      - alertname: KrigdSourceDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, source: down}
            exp_annotations:
              summary: The source down is not being read.
              runbook: docs/runbook.md#krigdsourcedown
      - {alertname: KrigdSourceBehind, eval_time: 12m}
      - alertname: KrigdSourceBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, source: behind}
            exp_annotations:
              summary: The source behind last caught up 20m 0s ago.
              runbook: docs/runbook.md#krigdsourcebehind

  - name: bad messages on a fast and an hourly source, beside a few strays
    interval: 1m
    input_series:
      - {series: 'krigd_source_messages_total{source="fast", outcome="bad"}', values: 0+10x300}
      - {series: 'krigd_source_messages_total{source="fast", outcome="taken"}', values: 0+10x300}
      - {series: 'krigd_source_messages_total{source="hourly", outcome="bad"}', values: 0x59 1x59 2x59 3x59 4x60}
      - {series: 'krigd_source_messages_total{source="hourly", outcome="taken"}', values: 0x300}
      - {series: 'krigd_source_messages_total{source="strays", outcome="bad"}', values: 0+1x300}
      - {series: 'krigd_source_messages_total{source="strays", outcome="taken"}', values: 0+100x300}
      - {series: 'krigd_source_messages_total{source="once", outcome="bad"}', values: 0x59 1x240}
      - {series: 'krigd_source_messages_total{source="once", outcome="taken"}', values: 0x300}
    alert_rule_test:
      - {alertname: KrigdSourceBadMessages, eval_time: 10m}
      - alertname: KrigdSourceBadMessages
        eval_time: 290m
        exp_alerts:
          - exp_labels: {severity: warning, source: fast}
            exp_annotations:
              summary: 50% of the messages of fast cannot be read.
              runbook: docs/runbook.md#krigdsourcebadmessages
          - exp_labels: {severity: warning, source: hourly}
            exp_annotations:
              summary: 100% of the messages of hourly cannot be read.
              runbook: docs/runbook.md#krigdsourcebadmessages
