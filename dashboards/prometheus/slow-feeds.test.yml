# promtool test rules slow-feeds.test.yml
# Every alert that depends on traffic, with feeds that come every 15 minutes, hourly or daily.
# A counter is written as its steps: `0x14 1x14` is 15 samples of 0 and then 15 of 1.
rule_files:
  - alerts.yml
evaluation_interval: 10m

tests:
  - name: a feed that comes every 15 minutes fails until it is mended, beside one failure
    interval: 1m
    input_series:
      - {series: 'krigd_http_requests_total{instance="failing", route="/v1/m", status="507"}', values: &bad 0x14 1x14 2x14 3x14 4x14 5x14 5x14 5x14 5x14 5x14}
      - {series: 'krigd_http_requests_total{instance="failing", route="/v1/m", status="200"}', values: &good 0x14 0x14 0x14 0x14 0x14 0x14 1x14 2x14 3x14 4x14}
      - {series: 'krigd_http_requests_total{instance="full", route="/v1/m", status="429"}', values: *bad}
      - {series: 'krigd_http_requests_total{instance="full", route="/v1/m", status="200"}', values: *good}
      - {series: 'krigd_http_requests_total{instance="once", route="/v1/m", status="503"}', values: &once 0x14 1x134}
      - {series: 'krigd_http_requests_total{instance="once", route="/v1/m", status="429"}', values: *once}
      - {series: 'krigd_ingest_batches_total{model="broken", outcome="refused"}', values: *bad}
      - {series: 'krigd_ingest_batches_total{model="broken", outcome="accepted"}', values: *good}
      - {series: 'krigd_ingest_batches_total{model="once", outcome="refused"}', values: *once}
    alert_rule_test:
      - alertname: KrigdServerErrors
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: critical, instance: failing}
            exp_annotations:
              summary: 100% of requests get a server error.
              runbook: docs/runbook.md#krigdservererrors
      - alertname: KrigdOverloaded
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, instance: full}
            exp_annotations:
              summary: 100% of requests find a full queue.
              runbook: docs/runbook.md#krigdoverloaded
      - alertname: KrigdBatchesRefused
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, model: broken}
            exp_annotations:
              summary: broken refuses 100% of its batches.
              runbook: docs/runbook.md#krigdbatchesrefused
      - {alertname: KrigdServerErrors, eval_time: 140m}
      - {alertname: KrigdOverloaded, eval_time: 140m}
      - {alertname: KrigdBatchesRefused, eval_time: 140m}

  - name: a feed that comes hourly fails until it is mended, beside one failure
    interval: 1m
    input_series:
      - {series: 'krigd_http_requests_total{instance="failing", route="/v1/m", status="507"}', values: &bad 0x59 1x59 2x59 3x59 4x59 4x59 4x59 4x59 4x59}
      - {series: 'krigd_http_requests_total{instance="failing", route="/v1/m", status="200"}', values: &good 0x59 0x59 0x59 0x59 0x59 1x59 2x59 3x59 4x59}
      - {series: 'krigd_http_requests_total{instance="full", route="/v1/m", status="429"}', values: *bad}
      - {series: 'krigd_http_requests_total{instance="full", route="/v1/m", status="200"}', values: *good}
      - {series: 'krigd_http_requests_total{instance="once", route="/v1/m", status="503"}', values: &once 0x59 1x479}
      - {series: 'krigd_http_requests_total{instance="once", route="/v1/m", status="429"}', values: *once}
      - {series: 'krigd_ingest_batches_total{model="broken", outcome="refused"}', values: *bad}
      - {series: 'krigd_ingest_batches_total{model="broken", outcome="accepted"}', values: *good}
      - {series: 'krigd_ingest_batches_total{model="once", outcome="refused"}', values: *once}
    alert_rule_test:
      - alertname: KrigdServerErrors
        eval_time: 4h50m
        exp_alerts:
          - exp_labels: {severity: critical, instance: failing}
            exp_annotations:
              summary: 100% of requests get a server error.
              runbook: docs/runbook.md#krigdservererrors
      - alertname: KrigdOverloaded
        eval_time: 4h50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: full}
            exp_annotations:
              summary: 100% of requests find a full queue.
              runbook: docs/runbook.md#krigdoverloaded
      - alertname: KrigdBatchesRefused
        eval_time: 4h50m
        exp_alerts:
          - exp_labels: {severity: warning, model: broken}
            exp_annotations:
              summary: broken refuses 100% of its batches.
              runbook: docs/runbook.md#krigdbatchesrefused
      - {alertname: KrigdServerErrors, eval_time: 7h}
      - {alertname: KrigdOverloaded, eval_time: 7h}
      - {alertname: KrigdBatchesRefused, eval_time: 7h}

  - name: a feed that comes daily fails until it is mended, beside one failure
    interval: 2m
    input_series:
      - {series: 'krigd_http_requests_total{instance="failing", route="/v1/m", status="507"}', values: &bad 0x719 1x719 2x719 3x719 4x719 4x719}
      - {series: 'krigd_http_requests_total{instance="failing", route="/v1/m", status="200"}', values: &good 0x719 0x719 0x719 0x719 0x719 1x719}
      - {series: 'krigd_http_requests_total{instance="full", route="/v1/m", status="429"}', values: *bad}
      - {series: 'krigd_http_requests_total{instance="full", route="/v1/m", status="200"}', values: *good}
      - {series: 'krigd_http_requests_total{instance="once", route="/v1/m", status="503"}', values: &once 0x719 1x3599}
      - {series: 'krigd_http_requests_total{instance="once", route="/v1/m", status="429"}', values: *once}
      - {series: 'krigd_ingest_batches_total{model="broken", outcome="refused"}', values: *bad}
      - {series: 'krigd_ingest_batches_total{model="broken", outcome="accepted"}', values: *good}
      - {series: 'krigd_ingest_batches_total{model="once", outcome="refused"}', values: *once}
    alert_rule_test:
      - alertname: KrigdServerErrors
        eval_time: 3d20h
        exp_alerts:
          - exp_labels: {severity: critical, instance: failing}
            exp_annotations:
              summary: 100% of requests get a server error.
              runbook: docs/runbook.md#krigdservererrors
      - alertname: KrigdOverloaded
        eval_time: 3d20h
        exp_alerts:
          - exp_labels: {severity: warning, instance: full}
            exp_annotations:
              summary: 100% of requests find a full queue.
              runbook: docs/runbook.md#krigdoverloaded
      - alertname: KrigdBatchesRefused
        eval_time: 3d20h
        exp_alerts:
          - exp_labels: {severity: warning, model: broken}
            exp_annotations:
              summary: broken refuses 100% of its batches.
              runbook: docs/runbook.md#krigdbatchesrefused
      - {alertname: KrigdServerErrors, eval_time: 5d2h}
      - {alertname: KrigdOverloaded, eval_time: 5d2h}
      - {alertname: KrigdBatchesRefused, eval_time: 5d2h}

  - name: an hourly feed meets a stuck writer, or a disk that fails
    interval: 1m
    input_series:
      - {series: 'krigd_queue_depth{instance="stuck", model="m", queue="ingest"}', values: 0x59 1x59 2x59}
      - {series: 'krigd_storage_failures_total{instance="a"}', values: 0x59 1x59 2x59}
    alert_rule_test:
      - {alertname: KrigdBacklog, eval_time: 110m}
      - alertname: KrigdBacklog
        eval_time: 150m
        exp_alerts:
          - exp_labels: {severity: warning, instance: stuck, model: m, queue: ingest}
            exp_annotations:
              summary: m is behind its feed, with 2 batches or more waiting.
              runbook: docs/runbook.md#krigdbacklog
      - {alertname: KrigdWritesFailing, eval_time: 55m}
      - alertname: KrigdWritesFailing
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: krigd cannot write to its data directory.
              runbook: docs/runbook.md#krigdwritesfailing

  - name: a plain model's hourly feed stops
    interval: 5m
    input_series:
      - {series: 'krigd_model_last_batch_timestamp_seconds{model="hourly"}', values: NaN+0x11 3600x11 7200x11 10800x11 14400x11 18000x11 21600x11 25200x11 28800x11 32400x11 36000x11 39600x11 43200x11 46800x11 46800x60}
    alert_rule_test:
      - {alertname: KrigdDataStale, eval_time: 15h55m}
      - alertname: KrigdDataStale
        eval_time: 17h
        exp_alerts:
          - exp_labels: {severity: warning, model: hourly}
            exp_annotations:
              summary: The newest data of hourly is 4h 0m 0s old.
              runbook: docs/runbook.md#krigddatastale

  - name: a plain model's daily feed stops
    interval: 5m
    input_series:
      - {series: 'krigd_model_last_batch_timestamp_seconds{model="daily"}', values: 1x287 86401x287 172801x287 259201x287 345601x287 345601x800}
    alert_rule_test:
      - {alertname: KrigdDataStale, eval_time: 6d23h}
      - alertname: KrigdDataStale
        eval_time: 7d1h
        exp_alerts:
          - exp_labels: {severity: warning, model: daily}
            exp_annotations:
              summary: The newest data of daily is 3d 0h 59m 59s old.
              runbook: docs/runbook.md#krigddatastale

  - name: a bad model on a daily feed
    interval: 5m
    input_series:
      - {series: 'krigd_model_rmse{model="m"}', values: 6x900}
      - {series: 'krigd_model_baseline_rmse{model="m"}', values: 4x900}
      - {series: 'krigd_model_coverage_ratio{model="m"}', values: 0.8x900}
      - {series: 'krigd_model_scored_rows_total{model="m"}', values: 600x287 1200x287 1800x287 2400x287}
    alert_rule_test:
      - {alertname: KrigdModelWorseThanBaseline, eval_time: 36h}
      - {alertname: KrigdModelMiscalibrated, eval_time: 36h}
      - alertname: KrigdModelWorseThanBaseline
        eval_time: 66h
        exp_alerts:
          - exp_labels: {severity: warning, model: m}
            exp_annotations:
              summary: m has 1.50 times the baseline's RMSE.
              runbook: docs/runbook.md#krigdmodelworsethanbaseline
      - alertname: KrigdModelMiscalibrated
        eval_time: 66h
        exp_alerts:
          - exp_labels: {severity: warning, model: m}
            exp_annotations:
              summary: The 95% intervals of m hold 80% of the readings.
              runbook: docs/runbook.md#krigdmodelmiscalibrated
