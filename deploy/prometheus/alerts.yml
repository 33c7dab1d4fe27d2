groups:
  - name: parker-stream
    rules:
      - alert: ParkerDown
        expr: |
          up{job=~"parker.*"} == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: A parker-stream process cannot be scraped.
          runbook: docs/how-to/operations.md#parkerdown

      - alert: ParkerAbsent
        expr: |
          max by (job) (max_over_time(up{job=~"parker.*"}[1d])) unless max by (job) (up{job=~"parker.*"})
          or absent_over_time(up{job=~"parker.*"}[1d])
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Every process of a deployment has vanished from service discovery.
          runbook: docs/how-to/operations.md#parkerabsent

      - alert: ParkerStalled
        expr: |
          sum by (job, instance) (parker_lag_messages) > 0
          and time() - max by (job, instance) (parker_last_progress_timestamp_seconds) > 120
        for: 10m
        labels: { severity: page }
        annotations:
          summary: Input is waiting, but nothing has been committed.
          runbook: docs/how-to/operations.md#parkerstalled

      - alert: ParkerDisconnected
        expr: |
          avg_over_time(parker_connected[2m]) < 0.5
        for: 5m
        labels: { severity: page }
        annotations:
          summary: A process has lost the brokers or its consumer group.
          runbook: docs/how-to/operations.md#parkerdisconnected

      - alert: ParkerFallingBehind
        expr: |
          histogram_quantile(0.9, sum by (job, le) (rate(parker_delay_seconds_bucket[5m]))) > 60
          and sum by (job) (delta(parker_lag_messages[10m])) > 0
        for: 15m
        labels: { severity: page }
        annotations:
          summary: Records wait over a minute, and the backlog is growing.
          runbook: docs/how-to/operations.md#parkerfallingbehind

      - alert: ParkerPartitionsNotRunning
        expr: |
          sum by (job, instance) (parker_partitions{state!="running"}) > 0
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: Some partitions have not been fusing for half an hour.
          runbook: docs/how-to/operations.md#parkerpartitionsnotrunning

      - alert: ParkerTransactionsAborting
        expr: |
          sum by (job) (rate(parker_transactions_total{outcome="aborted"}[10m]))
          / sum by (job) (rate(parker_transactions_total[10m])) > 0.1
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: Over a tenth of transactions are aborted.
          runbook: docs/how-to/operations.md#parkertransactionsaborting

      - alert: ParkerDeadLetters
        expr: |
          sum by (job) (rate(parker_records_total{outcome="dead_lettered"}[10m]))
          / sum by (job) (rate(parker_records_total[10m])) > 0.01
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: Over 1% of records are dead-lettered.
          runbook: docs/how-to/operations.md#parkerdeadletters

      - alert: ParkerOversizedEntities
        expr: |
          sum by (job) (parker_oversized_entities) > 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: Some entities are too large for the output topic, and are missing from it.
          runbook: docs/how-to/operations.md#parkeroversizedentities

      - alert: ParkerSourceGoneBad
        expr: |
          sum by (job, source) (rate(parker_source_failing_records_total[10m]))
          / sum by (job, source) (rate(parker_source_records_total[10m]))
          > 0.1 + sum by (job, source) (rate(parker_source_failing_records_total[1d] offset 30m))
          / sum by (job, source) (rate(parker_source_records_total[1d] offset 30m))
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: A source's share of failing records is ten points above its usual one.
          runbook: docs/how-to/operations.md#parkersourcegonebad

      - alert: ParkerSnapshotUnfinished
        expr: |
          max by (job, source) (parker_source_snapshot_start_timestamp_seconds)
          > max by (job, source) (parker_source_snapshot_timestamp_seconds)
        for: 6h
        labels: { severity: ticket }
        annotations:
          summary: A source's snapshot was begun, and has not taken effect.
          runbook: docs/how-to/operations.md#parkersnapshotunfinished

      - alert: ParkerUnprovenRepairs
        expr: |
          sum by (job) (rate(parker_unproven_repairs_total[10m])) / sum by (job) (rate(parker_repairs_total[10m])) > 0.01
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: Over 1% of repairs run out of budget.
          runbook: docs/how-to/operations.md#parkerunprovenrepairs

      - alert: ParkerSpecsDiffer
        expr: |
          count by (job) (count by (job, spec, model) (parker_build_info)) > 1
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: Processes of one deployment run different specs or models.
          runbook: docs/how-to/operations.md#parkerspecsdiffer
