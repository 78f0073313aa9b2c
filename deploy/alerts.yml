# Prometheus alerting rules, for `rule_files`. Each is for one scrape job, over all its replicas.
# The thresholds are starting points, not validated ones. Those on shares wait for enough cases in a day.
groups:
  - name: cytorisk
    rules:
      - alert: CytoriskReplicaDown
        expr: up == 0 and on (job, instance) last_over_time(cytorisk_log_lines_dropped_total[1d])
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A replica that was up within the last day cannot be scraped."}

      - alert: CytoriskInternalError
        expr: sum by (job) (increase(cytorisk_requests_total{status="500"}[10m])) > 0
        labels: {severity: critical}
        annotations: {summary: "A request failed with status 500. See the log for the traceback."}

      - alert: CytoriskBusy
        expr: sum by (job) (increase(cytorisk_requests_total{status="503"}[2m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Requests keep failing with 503. Check the record; if it works, add replicas."}

      - alert: CytoriskRecordFailing
        expr: sum by (job) (increase(cytorisk_record_failures_total[5m])) > 0
        labels: {severity: critical}
        annotations: {summary: "The record could not be written, so predictions were withheld. See the log."}

      - alert: CytoriskSlow
        expr: >
          histogram_quantile(0.99, sum by (job, le) (
            rate(cytorisk_request_duration_seconds_bucket{route="/predict"}[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of single cases take more than 0.25 s."}

      - alert: CytoriskReloadFailed
        expr: sum by (job) (increase(cytorisk_model_reloads_total{result="failed"}[1h])) > 0
        labels: {severity: critical}
        annotations: {summary: "A new model file was rejected. Fix it before the next restart; see the log."}

      - alert: CytoriskLogLinesDropped
        expr: sum by (job) (increase(cytorisk_log_lines_dropped_total[10m])) > 0
        labels: {severity: warning}
        annotations: {summary: "Log lines were lost. Check the process that reads standard error."}

      - alert: CytoriskRefusalsRose
        expr: >
          sum by (job, code) (increase(cytorisk_refusals_total{code!~"busy|internal_error|not_found"}[1h]))
          > 10 + 3 * sum by (job, code) (increase(cytorisk_refusals_total[1d] offset 1h)) / 24
        labels: {severity: warning}
        annotations: {summary: "Refusals are well above the last day's rate. A sender may have changed its format."}

      - alert: CytoriskDifferentProtocol
        expr: sum by (job) (increase(cytorisk_refusals_total{code="different_protocol"}[1h])) > 0
        labels: {severity: critical}
        annotations: {summary: "Cases were refused because they were not measured as in training. Check the extractor."}

      - alert: CytoriskDifferentVersion
        expr: sum by (job) (increase(cytorisk_warnings_total{code="different_version"}[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "Cases came from another version of PyRadiomics or NumPy than in training."}

      - alert: CytoriskOutsideTrainingRange
        expr: >
          sum by (job) (increase(cytorisk_warnings_total{code="outside_training_range"}[1d]))
          / (sum by (job) (increase(cytorisk_cases_total[1d])) >= 100) > 0.2
        labels: {severity: warning}
        annotations: {summary: "Over a fifth of the day's cases are outside the training range. Check scale and units."}

      - alert: CytoriskValuesImputed
        expr: >
          sum by (job) (increase(cytorisk_warnings_total{code="imputed_value"}[1d]))
          / (sum by (job) (increase(cytorisk_cases_total[1d])) >= 20) > 0.2
        labels: {severity: warning}
        annotations: {summary: "Over a fifth of the day's cases had values imputed. Check what the model requires."}

      - alert: CytoriskMalignantShareMoved
        expr: >
          abs(
            sum by (job) (increase(cytorisk_cases_total{classification="malignant"}[1d]))
            / (sum by (job) (increase(cytorisk_cases_total[1d])) >= 100)
            - sum by (job) (increase(cytorisk_cases_total{classification="malignant"}[7d] offset 1d))
            / (sum by (job) (increase(cytorisk_cases_total[7d] offset 1d)) >= 100)
          ) > 0.2
        labels: {severity: warning}
        annotations: {summary: "The day's malignant share is 0.2 from the previous week's. Check for drift."}

      - alert: CytoriskProbabilitiesMoved
        expr: >
          max by (job) (abs(
            sum by (job, le) (increase(cytorisk_malignancy_probability_bucket[1d]))
            / on (job) group_left () (sum by (job) (increase(cytorisk_malignancy_probability_count[1d])) >= 100)
            - sum by (job, le) (increase(cytorisk_malignancy_probability_bucket[7d] offset 1d))
            / on (job) group_left ()
              (sum by (job) (increase(cytorisk_malignancy_probability_count[7d] offset 1d)) >= 100)
          )) > 0.25
        labels: {severity: warning}
        annotations: {summary: "The day's probabilities differ from the previous week's. Check for drift."}
