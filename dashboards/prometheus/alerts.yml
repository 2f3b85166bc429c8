# Each alert has an entry in docs/runbook.md, and is shown firing and quiet in alerts.test.yml.
# slow-feeds.test.yml does the same for feeds that come every 15 minutes, hourly or daily.
#
# A share of requests is NaN between two of a slow feed, which would reset `for`. So each such rule
# has a second half: the last share that was defined, once failures have come at three separate times.
groups:
  - name: krigd-service
    rules:
      - alert: KrigdDown
        expr: up{job="krigd"} == 0 or absent(up{job="krigd"})
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: krigd cannot be scraped.
          runbook: docs/runbook.md#krigddown

      - alert: KrigdRestarting
        expr: changes(process_start_time_seconds{job="krigd"}[30m]) >= 3
        labels:
          severity: warning
        annotations:
          summary: "krigd restarted {{ $value }} times in 30 minutes."
          runbook: docs/runbook.md#krigdrestarting

      - alert: KrigdServerErrors
        expr: |
          sum by (job, instance) (rate(krigd_http_requests_total{route=~"/v1/.*|.*/write", status=~"5.."}[10m]))
            / sum by (job, instance) (rate(krigd_http_requests_total{route=~"/v1/.*|.*/write"}[10m]))
            > 0.05
            or
          last_over_time((
            sum by (job, instance) (rate(krigd_http_requests_total{route=~"/v1/.*|.*/write", status=~"5.."}[10m]))
              / sum by (job, instance) (rate(krigd_http_requests_total{route=~"/v1/.*|.*/write"}[10m]))
              >= 0
          )[25h:5m]) > 0.05
            and
          count_over_time((sum by (job, instance) (
            krigd_http_requests_total{route=~"/v1/.*|.*/write", status=~"5.."}
              - krigd_http_requests_total{route=~"/v1/.*|.*/write", status=~"5.."} offset 15m > 0
          ))[73h:15m]) >= 3
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests get a server error."
          runbook: docs/runbook.md#krigdservererrors

      - alert: KrigdBatchesRefused
        expr: |
          sum without (outcome) (rate(krigd_ingest_batches_total{outcome="refused"}[30m]))
            / sum without (outcome) (rate(krigd_ingest_batches_total[30m]))
            > 0.1
            or
          last_over_time((
            sum without (outcome) (rate(krigd_ingest_batches_total{outcome="refused"}[30m]))
              / sum without (outcome) (rate(krigd_ingest_batches_total[30m]))
              >= 0
          )[25h:5m]) > 0.1
            and
          count_over_time((sum without (outcome) (
            krigd_ingest_batches_total{outcome="refused"}
              - krigd_ingest_batches_total{outcome="refused"} offset 15m > 0
          ))[73h:15m]) >= 3
        # Longer than the window, so that one bad upload to an idle model stays quiet.
        for: 35m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }} refuses {{ $value | humanizePercentage }} of its batches."
          runbook: docs/runbook.md#krigdbatchesrefused

      - alert: KrigdBacklog
        # Many waiting batches are no backlog while they share commits and get through quickly.
        expr: |
          min_over_time(krigd_queue_depth{queue="ingest"}[5m]) >= 2
            and on (job, instance)
          histogram_quantile(0.5, sum by (job, instance, le) (rate(
            krigd_http_request_duration_seconds_bucket{method="POST", route="/v1/models/{name}/observations"}[5m]
          ))) > 5
            or
          min_over_time(krigd_queue_depth{queue="ingest"}[5m]) >= 2
            unless on (job, instance)
          rate(krigd_http_request_duration_seconds_count{method="POST", route="/v1/models/{name}/observations"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }} is behind its feed, with {{ $value }} batches or more waiting."
          runbook: docs/runbook.md#krigdbacklog

      - alert: KrigdOverloaded
        expr: |
          sum by (job, instance) (rate(krigd_http_requests_total{route=~"/v1/.*|.*/write", status="429"}[5m]))
            / sum by (job, instance) (rate(krigd_http_requests_total{route=~"/v1/.*|.*/write"}[5m]))
            > 0.01
            or
          last_over_time((
            sum by (job, instance) (rate(krigd_http_requests_total{route=~"/v1/.*|.*/write", status="429"}[5m]))
              / sum by (job, instance) (rate(krigd_http_requests_total{route=~"/v1/.*|.*/write"}[5m]))
              >= 0
          )[25h:5m]) > 0.01
            and
          count_over_time((sum by (job, instance) (
            krigd_http_requests_total{route=~"/v1/.*|.*/write", status="429"}
              - krigd_http_requests_total{route=~"/v1/.*|.*/write", status="429"} offset 15m > 0
          ))[73h:15m]) >= 3
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests find a full queue."
          runbook: docs/runbook.md#krigdoverloaded

      - alert: KrigdDiskFillingUp
        expr: |
          krigd_disk_available_bytes / krigd_disk_size_bytes < 0.05
            or
          krigd_disk_available_bytes / krigd_disk_size_bytes < 0.2
            and predict_linear(krigd_disk_available_bytes[6h], 24 * 3600) < 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The data directory's disk has {{ $value | humanizePercentage }} left."
          runbook: docs/runbook.md#krigddiskfillingup

      - alert: KrigdWritesFailing
        expr: increase(krigd_storage_failures_total[15m]) > 0
        labels:
          severity: critical
        annotations:
          summary: krigd cannot write to its data directory.
          runbook: docs/runbook.md#krigdwritesfailing

  - name: krigd-models
    rules:
      - alert: KrigdFitFailed
        expr: krigd_model_last_fit_failed > 0
        labels:
          severity: warning
        annotations:
          summary: "The latest fit of {{ $labels.model }} failed."
          runbook: docs/runbook.md#krigdfitfailed

      - alert: KrigdModelNotLoaded
        expr: krigd_unloaded_models > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} of the stored models could not be loaded."
          runbook: docs/runbook.md#krigdmodelnotloaded

      - alert: KrigdDataStale
        # A plain model has no interval and may be loaded once, so it must first have been seen streaming:
        # at least twice an hour, hourly or daily.
        expr: |
          time() - krigd_model_latest_reading_timestamp_seconds > 3 * krigd_model_reading_interval_seconds + 900
            or
          time() - krigd_model_last_batch_timestamp_seconds > 3600
            and changes(krigd_model_last_batch_timestamp_seconds[1d]) >= 48
            unless krigd_model_reading_interval_seconds
            or
          time() - krigd_model_last_batch_timestamp_seconds > 3 * 3600
            and changes((krigd_model_last_batch_timestamp_seconds > 0)[1d:1h]) >= 12
            unless krigd_model_reading_interval_seconds
            or
          time() - krigd_model_last_batch_timestamp_seconds > 3 * 86400
            and changes((krigd_model_last_batch_timestamp_seconds > 0)[10d:1d]) >= 4
            unless krigd_model_reading_interval_seconds
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The newest data of {{ $labels.model }} is {{ $value | humanizeDuration }} old."
          runbook: docs/runbook.md#krigddatastale

      - alert: KrigdSensorsSilent
        expr: krigd_model_silent_sensors / krigd_model_sensors > 0.25
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the sensors of {{ $labels.model }} are silent."
          runbook: docs/runbook.md#krigdsensorssilent

      - alert: KrigdAnomaly
        # A few silent sensors are usual, and many are the alert above.
        expr: krigd_model_open_anomalies{kind!="silent"} > 0
        for: 10m
        labels:
          severity: info
        annotations:
          summary: "Sensors of {{ $labels.model }} that read {{ $labels.kind }}: {{ $value }}."
          runbook: docs/runbook.md#krigdanomaly

      - alert: KrigdModelWorseThanBaseline
        # The figures stand still when the feed does, which is another alert's business.
        # A slow feed counts as going on if it came on each of the last two days.
        expr: |
          krigd_model_rmse / krigd_model_baseline_rmse > 1.05
            and krigd_model_scored_rows_total >= 500
            and (
              rate(krigd_model_scored_rows_total[2h]) > 0
                or
              rate(krigd_model_scored_rows_total[25h]) > 0
                and rate(krigd_model_scored_rows_total[25h] offset 25h) > 0
            )
        for: 3h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }} has {{ $value | printf \"%.2f\" }} times the baseline's RMSE."
          runbook: docs/runbook.md#krigdmodelworsethanbaseline

      - alert: KrigdModelMiscalibrated
        expr: |
          (krigd_model_coverage_ratio < 0.9 or krigd_model_coverage_ratio > 0.99)
            and krigd_model_scored_rows_total >= 500
            and (
              rate(krigd_model_scored_rows_total[2h]) > 0
                or
              rate(krigd_model_scored_rows_total[25h]) > 0
                and rate(krigd_model_scored_rows_total[25h] offset 25h) > 0
            )
        for: 3h
        labels:
          severity: warning
        annotations:
          summary: "The 95% intervals of {{ $labels.model }} hold {{ $value | humanizePercentage }} of the readings."
          runbook: docs/runbook.md#krigdmodelmiscalibrated

  - name: krigd-sources
    rules:
      - alert: KrigdSourceDown
        # A source that is thrown out at once, again and again, is up for moments.
        expr: avg_over_time(krigd_source_up[5m]) < 0.5
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The source {{ $labels.source }} is not being read."
          runbook: docs/runbook.md#krigdsourcedown

      - alert: KrigdSourceBehind
        expr: krigd_source_lag_seconds > 600 and min_over_time(krigd_source_up[5m]) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The source {{ $labels.source }} last caught up {{ $value | humanizeDuration }} ago."
          runbook: docs/runbook.md#krigdsourcebehind

      - alert: KrigdSourceBadMessages
        # The long window is for slow feeds, and the short one ends the alert for fast ones.
        expr: |
          sum without (outcome) (increase(krigd_source_messages_total{outcome="bad"}[30m]))
            / sum without (outcome) (increase(krigd_source_messages_total{outcome!="repeated"}[30m]))
            > 0.1
            and sum without (outcome) (increase(krigd_source_messages_total{outcome="bad"}[30m])) >= 3
            or
          sum without (outcome) (increase(krigd_source_messages_total{outcome="bad"}[73h]))
            / sum without (outcome) (increase(krigd_source_messages_total{outcome!="repeated"}[73h]))
            > 0.1
            and sum without (outcome) (increase(krigd_source_messages_total{outcome="bad"}[73h])) >= 3
            unless sum without (outcome) (increase(krigd_source_messages_total{outcome="taken"}[30m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the messages of {{ $labels.source }} cannot be read."
          runbook: docs/runbook.md#krigdsourcebadmessages
