# Prometheus rules for a scrape job named lenspair.
groups:
  - name: lenspair
    rules:
      - alert: LenspairDown
        expr: up{job="lenspair"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: The daemon does not answer.}
      - alert: LenspairDeaf
        expr: lenspair_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: Alerts are not being heard or stored. /healthz gives the cause.}
      - alert: LenspairLagging
        expr: lenspair_consumer_lag > 10
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Alerts are waiting on the broker.}
      - alert: LenspairUndelivered
        expr: lenspair_outbox_age_seconds > 900
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.channel }} has been owed a message for 15 minutes."}
      - alert: LenspairQuarantined
        expr: delta(lenspair_quarantined[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: An alert could not be used. See `lenspair quarantine`.}
      - alert: LenspairNotReconciled
        expr: time() - (lenspair_reconciled_timestamp_seconds > 0) > 86400
        for: 1h
        labels: {severity: warning}
        annotations: {summary: No full check against GraceDB has succeeded for a day.}
