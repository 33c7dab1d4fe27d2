# promtool test rules alerts_test.yml: each alert is silent before its threshold and fires after it.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="parker-stream",instance="a"}'
        values: 1x30 0x60
    alert_rule_test:
      - { alertname: ParkerDown, eval_time: 33m, exp_alerts: [] }
      - alertname: ParkerDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: page, job: parker-stream, instance: a }
            exp_annotations:
              summary: A parker-stream process cannot be scraped.
              runbook: docs/how-to/operations.md#parkerdown

  - interval: 1m
    input_series:
      - series: 'parker_lag_messages{job="parker-stream",instance="a",topic="in"}'
        values: 5x90
      - series: 'parker_last_commit_timestamp_seconds{job="parker-stream",instance="a"}'
        values: 0+60x90
      - series: 'parker_last_progress_timestamp_seconds{job="parker-stream",instance="a"}'
        values: 0+60x30 1800x60
    alert_rule_test:
      - { alertname: ParkerStalled, eval_time: 40m, exp_alerts: [] }
      - alertname: ParkerStalled
        eval_time: 50m
        exp_alerts:
          - exp_labels: { severity: page, job: parker-stream, instance: a }
            exp_annotations:
              summary: Input is waiting, but nothing has been committed.
              runbook: docs/how-to/operations.md#parkerstalled

  - interval: 1m
    input_series:
      - series: 'parker_connected{job="parker-stream",instance="a",to="group"}'
        values: 1x30 0x60
    alert_rule_test:
      - { alertname: ParkerDisconnected, eval_time: 34m, exp_alerts: [] }
      - alertname: ParkerDisconnected
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: page, job: parker-stream, instance: a, to: group }
            exp_annotations:
              summary: A process has lost the brokers or its consumer group.
              runbook: docs/how-to/operations.md#parkerdisconnected

  - interval: 1m
    input_series:
      - series: 'parker_delay_seconds_bucket{job="parker-stream",instance="a",le="60.0"}'
        values: 0+100x30 3000x60
      - series: 'parker_delay_seconds_bucket{job="parker-stream",instance="a",le="300.0"}'
        values: 0+100x90
      - series: 'parker_delay_seconds_bucket{job="parker-stream",instance="a",le="+Inf"}'
        values: 0+100x90
      - series: 'parker_lag_messages{job="parker-stream",instance="a",topic="in"}'
        values: 0+10x90
    alert_rule_test:
      - { alertname: ParkerFallingBehind, eval_time: 40m, exp_alerts: [] }
      - alertname: ParkerFallingBehind
        eval_time: 55m
        exp_alerts:
          - exp_labels: { severity: page, job: parker-stream }
            exp_annotations:
              summary: Records wait over a minute, and the backlog is growing.
              runbook: docs/how-to/operations.md#parkerfallingbehind

  - interval: 1m
    input_series:
      - series: 'parker_partitions{job="parker-stream",instance="a",state="restoring"}'
        values: 0x30 2x60
    alert_rule_test:
      - { alertname: ParkerPartitionsNotRunning, eval_time: 55m, exp_alerts: [] }
      - alertname: ParkerPartitionsNotRunning
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: ticket, job: parker-stream, instance: a }
            exp_annotations:
              summary: Some partitions have not been fusing for half an hour.
              runbook: docs/how-to/operations.md#parkerpartitionsnotrunning

  - interval: 1m
    input_series:
      - series: 'parker_transactions_total{job="parker-stream",instance="a",outcome="aborted"}'
        values: 0+5x30 200+50x60
      - series: 'parker_transactions_total{job="parker-stream",instance="a",outcome="committed"}'
        values: 0+95x90
    alert_rule_test:
      - { alertname: ParkerTransactionsAborting, eval_time: 40m, exp_alerts: [] }
      - alertname: ParkerTransactionsAborting
        eval_time: 55m
        exp_alerts:
          - exp_labels: { severity: ticket, job: parker-stream }
            exp_annotations:
              summary: Over a tenth of transactions are aborted.
              runbook: docs/how-to/operations.md#parkertransactionsaborting

  - interval: 1m
    input_series:
      - series: 'parker_records_total{job="parker-stream",instance="a",outcome="dead_lettered"}'
        values: 0+5x30 200+50x60
      - series: 'parker_records_total{job="parker-stream",instance="a",outcome="applied"}'
        values: 0+995x90
    alert_rule_test:
      - { alertname: ParkerDeadLetters, eval_time: 40m, exp_alerts: [] }
      - alertname: ParkerDeadLetters
        eval_time: 55m
        exp_alerts:
          - exp_labels: { severity: ticket, job: parker-stream }
            exp_annotations:
              summary: Over 1% of records are dead-lettered.
              runbook: docs/how-to/operations.md#parkerdeadletters

  - interval: 1m
    input_series:
      - series: 'parker_source_failing_records_total{job="parker-stream",instance="a",source="a"}'
        values: 0+5x60 350+50x40
      - series: 'parker_source_records_total{job="parker-stream",instance="a",source="a"}'
        values: 0+100x100
      - series: 'parker_source_failing_records_total{job="parker-stream",instance="a",source="always-poor"}'
        values: 0+40x100
      - series: 'parker_source_records_total{job="parker-stream",instance="a",source="always-poor"}'
        values: 0+100x100
    alert_rule_test:
      - { alertname: ParkerSourceGoneBad, eval_time: 70m, exp_alerts: [] }
      - alertname: ParkerSourceGoneBad
        eval_time: 85m
        exp_alerts:
          - exp_labels: { severity: ticket, job: parker-stream, source: a }
            exp_annotations:
              summary: A source's share of failing records is ten points above its usual one.
              runbook: docs/how-to/operations.md#parkersourcegonebad

  - interval: 1m
    input_series:
      - series: 'parker_unproven_repairs_total{job="parker-stream",instance="a"}'
        values: 0+5x30 200+50x60
      - series: 'parker_repairs_total{job="parker-stream",instance="a"}'
        values: 0+1000x90
    alert_rule_test:
      - { alertname: ParkerUnprovenRepairs, eval_time: 55m, exp_alerts: [] }
      - alertname: ParkerUnprovenRepairs
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: ticket, job: parker-stream }
            exp_annotations:
              summary: Over 1% of repairs run out of budget.
              runbook: docs/how-to/operations.md#parkerunprovenrepairs

  - interval: 1m
    input_series:
      - series: 'parker_build_info{job="parker-stream",instance="a",spec="old",model="none"}'
        values: 1x90
      - series: 'parker_build_info{job="parker-stream",instance="b",spec="new",model="none"}'
        values: _x30 1x60
    alert_rule_test:
      - { alertname: ParkerSpecsDiffer, eval_time: 55m, exp_alerts: [] }
      - alertname: ParkerSpecsDiffer
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: ticket, job: parker-stream }
            exp_annotations:
              summary: Processes of one deployment run different specs or models.
              runbook: docs/how-to/operations.md#parkerspecsdiffer

  - interval: 1m
    input_series:
      - series: 'up{job="parker-stream",instance="a"}'
        values: 1x30 stale
      - series: 'up{job="parker-serve",instance="b"}'
        values: 1x90
    alert_rule_test:
      - { alertname: ParkerAbsent, eval_time: 33m, exp_alerts: [] }
      - alertname: ParkerAbsent
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: page, job: parker-stream }
            exp_annotations:
              summary: Every process of a deployment has vanished from service discovery.
              runbook: docs/how-to/operations.md#parkerabsent

  - interval: 1m
    input_series:
      - series: 'parker_oversized_entities{job="parker-stream",instance="a"}'
        values: 0x30 1x60
    alert_rule_test:
      - { alertname: ParkerOversizedEntities, eval_time: 40m, exp_alerts: [] }
      - alertname: ParkerOversizedEntities
        eval_time: 50m
        exp_alerts:
          - exp_labels: { severity: ticket, job: parker-stream }
            exp_annotations:
              summary: Some entities are too large for the output topic, and are missing from it.
              runbook: docs/how-to/operations.md#parkeroversizedentities

  - interval: 1m
    input_series:
      - series: 'parker_source_snapshot_start_timestamp_seconds{job="parker-stream",instance="a",source="billing"}'
        values: 600x60 4200x600
      - series: 'parker_source_snapshot_timestamp_seconds{job="parker-stream",instance="a",source="billing"}'
        values: 0x30 600x630
    alert_rule_test:
      - { alertname: ParkerSnapshotUnfinished, eval_time: 400m, exp_alerts: [] }
      - alertname: ParkerSnapshotUnfinished
        eval_time: 430m
        exp_alerts:
          - exp_labels: { severity: ticket, job: parker-stream, source: billing }
            exp_annotations:
              summary: A source's snapshot was begun, and has not taken effect.
              runbook: docs/how-to/operations.md#parkersnapshotunfinished
