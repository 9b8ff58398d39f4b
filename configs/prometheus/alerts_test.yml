# promtool test rules configs/prometheus/alerts_test.yml
# Each case has an app that is in trouble, and others that only look like it.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: workers that are gone
    interval: 1m
    input_series:
      - {series: 'up{job="shiftwatch", instance="a"}', values: 1x4 0x20}
      - {series: 'up{job="shiftwatch", instance="restarts"}', values: 1x8 0 0 1x20}
      - {series: 'up{job="other", instance="c"}', values: 0x20}
      - {series: 'shiftwatch_partitions{app="shop", instance="a"}', values: 4x4 stale}
      - {series: 'shiftwatch_partitions{app="pair", instance="b"}', values: 2x4 stale}
      - {series: 'shiftwatch_partitions{app="pair", instance="c"}', values: 2x4 4x20}
    alert_rule_test:
      - eval_time: 10m
        alertname: ShiftwatchWorkerDown
        exp_alerts:
          - exp_labels: {severity: warning, job: shiftwatch, instance: a}
            exp_annotations:
              runbook_url: docs/runbook.md#a-worker-is-down-or-will-not-start
              summary: The worker at a does not answer.
              description: Other workers take over its partitions. Its log says why it ended.
      - {eval_time: 6m, alertname: ShiftwatchNoWorker}
      - eval_time: 10m
        alertname: ShiftwatchNoWorker
        exp_alerts:
          - exp_labels: {severity: critical, app: shop}
            exp_annotations:
              runbook_url: docs/runbook.md#a-worker-is-down-or-will-not-start
              summary: No worker of shop is running.
              description: Nothing is watched. Start a worker, and it resumes where the last stopped.

  - name: an app with one blind worker and a judge that is behind, but not one that recovers
    interval: 1m
    input_series:
      - {series: 'shiftwatch_verdict{app="shop", instance="a", verdict="blind"}', values: 0x4 1x20}
      - {series: 'shiftwatch_verdict{app="shop", instance="b", verdict="blind"}', values: 0x20}
      - {series: 'shiftwatch_verdict{app="new", instance="c", verdict="blind"}', values: 0x8 1 1 0x20}
      - {series: 'shiftwatch_verdict{app="new", instance="c", verdict="ok"}', values: 1x8 0 0 1x20}
      - {series: 'shiftwatch_judging_lag_seconds{app="shop", monitor="m"}', values: 0+60x20}
      - {series: 'shiftwatch_judging_lag_seconds{app="new", monitor="m"}', values: 2x8 900 400 2x20}
    alert_rule_test:
      - {eval_time: 7m, alertname: ShiftwatchBlind}
      - eval_time: 10m
        alertname: ShiftwatchBlind
        exp_alerts:
          - exp_labels: {severity: critical, app: shop}
            exp_annotations:
              runbook_url: docs/runbook.md#shiftwatch-is-blind
              summary: shop cannot tell whether anything is wrong.
              description: The worker's page says why, and since when.
      - eval_time: 10m
        alertname: ShiftwatchJudgingBehind
        exp_alerts:
          - exp_labels: {severity: warning, app: shop}
            exp_annotations:
              runbook_url: docs/runbook.md#judging-is-behind
              summary: shop judges its records 10m 0s late.
              description: Incidents open later by as much. Add workers, or judge less.

  - name: a stalled worker, but not an idle, a busy or a recovering one
    interval: 1m
    input_series:
      - {series: 'shiftwatch_partitions{app="shop", instance="a", state="stalled"}', values: 0x4 1x20}
      - {series: 'shiftwatch_consumer_lag_records{app="shop", instance="b"}', values: 50x20}
      - {series: 'shiftwatch_records_total{app="shop", instance="b"}', values: 0+100x4 400x20}
      - {series: 'shiftwatch_consumer_lag_records{app="shop", instance="busy"}', values: 50x20}
      - {series: 'shiftwatch_records_total{app="shop", instance="busy"}', values: 0+100x20}
      - {series: 'shiftwatch_consumer_lag_records{app="shop", instance="merges"}', values: 50x20}
      - {series: 'shiftwatch_events_total{app="shop", instance="merges"}', values: 0+100x20}
      - {series: 'shiftwatch_consumer_lag_records{app="shop", instance="idle"}', values: 0x20}
      - {series: 'shiftwatch_records_total{app="shop", instance="idle"}', values: 400x20}
      - {series: 'shiftwatch_consumer_lag_records{app="shop", instance="new"}', values: 50x20}
      - {series: 'shiftwatch_partitions{app="shop", instance="new", state="recovering"}', values: 4x20}
    alert_rule_test:
      - {eval_time: 7m, alertname: ShiftwatchWorkerStalled}
      - eval_time: 12m
        alertname: ShiftwatchWorkerStalled
        exp_alerts:
          - exp_labels: {severity: critical, app: shop, instance: a}
            exp_annotations:
              runbook_url: docs/runbook.md#a-worker-makes-no-progress
              summary: The worker of shop at a is stalled.
              description: Records wait for it. Check its log, Kafka and the schema registry.
          - exp_labels: {severity: critical, app: shop, instance: b}
            exp_annotations:
              runbook_url: docs/runbook.md#a-worker-makes-no-progress
              summary: The worker of shop at b is stalled.
              description: Records wait for it. Check its log, Kafka and the schema registry.

  - name: lag that grows, but not a shrinking backlog or a second's worth
    interval: 1m
    input_series:
      - {series: 'shiftwatch_consumer_lag_records{app="shop", topic="t", instance="a"}', values: 0+500x30}
      - {series: 'shiftwatch_consumer_lag_records{app="shop", topic="t", instance="b"}', values: 0+500x30}
      - {series: 'shiftwatch_records_total{app="shop", topic="t"}', values: 0+600x30}
      - {series: 'shiftwatch_consumer_lag_records{app="backlog", topic="t"}', values: 900000-600x30}
      - {series: 'shiftwatch_records_total{app="backlog", topic="t"}', values: 0+600x30}
      - {series: 'shiftwatch_consumer_lag_records{app="fast", topic="t"}', values: 5000+100x30}
      - {series: 'shiftwatch_records_total{app="fast", topic="t"}', values: 0+600000x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: ShiftwatchLagGrowing}
      - eval_time: 20m
        alertname: ShiftwatchLagGrowing
        exp_alerts:
          - exp_labels: {severity: warning, app: shop, topic: t}
            exp_annotations:
              runbook_url: docs/runbook.md#lag
              summary: shop is falling behind on t.
              description: 20k records wait, over a minute's work. Add workers, up to one for each partition.

  - name: many rejects, but not a small share or a handful
    interval: 1m
    input_series:
      - {series: 'shiftwatch_rejected_records_total{app="shop", topic="t", reason="a"}', values: 0+40x20}
      - {series: 'shiftwatch_rejected_records_total{app="shop", topic="t", reason="b"}', values: 0+40x20}
      - {series: 'shiftwatch_records_total{app="shop", topic="t"}', values: 0+1000x20}
      - {series: 'shiftwatch_rejected_records_total{app="large", topic="t"}', values: 0+40x20}
      - {series: 'shiftwatch_records_total{app="large", topic="t"}', values: 0+1000x20}
      - {series: 'shiftwatch_rejected_records_total{app="quiet", topic="t"}', values: 0+0.5x20}
      - {series: 'shiftwatch_records_total{app="quiet", topic="t"}', values: 0+1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: ShiftwatchManyRejects
        exp_alerts:
          - exp_labels: {severity: warning, app: shop, topic: t}
            exp_annotations:
              runbook_url: docs/runbook.md#records-are-rejected
              summary: shop rejects 8% of t.
              description: A producer may have changed its records. They are in shop.rejected, each with the reason.

  - name: missed records, for half an hour
    interval: 1m
    input_series:
      - {series: 'shiftwatch_missed_records_total{app="shop", topic="t"}', values: 0x4 70x60}
    alert_rule_test:
      - eval_time: 6m
        alertname: ShiftwatchRecordsMissed
        exp_alerts:
          - exp_labels: {severity: warning, app: shop, topic: t}
            exp_annotations:
              runbook_url: docs/runbook.md#records-were-lost
              summary: Records of t were deleted before shop read them.
              description: The workers were behind for longer than the topic's retention.
      - {eval_time: 40m, alertname: ShiftwatchRecordsMissed}

  - name: one worker at its cap, though the other has room
    interval: 1m
    input_series:
      - {series: 'shiftwatch_keys{app="shop", monitor="m", instance="a"}', values: 800x4 950x9 1000x9}
      - {series: 'shiftwatch_max_keys{app="shop", monitor="m", instance="a"}', values: 1000x30}
      - {series: 'shiftwatch_keys{app="shop", monitor="m", instance="b"}', values: 500x30}
      - {series: 'shiftwatch_max_keys{app="shop", monitor="m", instance="b"}', values: 1000x30}
      - {series: 'shiftwatch_over_cap_events_total{app="shop", monitor="m"}', values: 0x14 0+5x9}
    alert_rule_test:
      - {eval_time: 9m, alertname: ShiftwatchKeyCapNear}
      - eval_time: 12m
        alertname: ShiftwatchKeyCapNear
        exp_alerts:
          - exp_labels: {severity: warning, app: shop, monitor: m}
            exp_annotations:
              runbook_url: docs/runbook.md#too-many-keys-or-scopes
              summary: m of shop is at 95% of its cap on keys.
              description: Check that the key is not an id. Else set expire_after, or raise max_keys.
      - {eval_time: 12m, alertname: ShiftwatchKeyCapReached}
      - eval_time: 18m
        alertname: ShiftwatchKeyCapReached
        exp_alerts:
          - exp_labels: {severity: warning, app: shop, monitor: m}
            exp_annotations:
              runbook_url: docs/runbook.md#too-many-keys-or-scopes
              summary: m of shop ignores new keys.
              description: Check that the key is not an id. Else set expire_after, or raise max_keys.

  - name: a burst over two workers, but not a few changes or what chance gives a large app
    interval: 1m
    input_series:
      - {series: 'shiftwatch_changes_total{app="shop", monitor="m", instance="a"}', values: 0x14 15x30}
      - {series: 'shiftwatch_changes_total{app="shop", monitor="m", instance="b"}', values: 0x14 15x30}
      - {series: 'shiftwatch_expected_false_alarms_total{app="shop", monitor="m"}', values: 0+0.01x45}
      - {series: 'shiftwatch_changes_total{app="few", monitor="m"}', values: 0+1x45}
      - {series: 'shiftwatch_changes_total{app="large", monitor="m"}', values: 0+9x45}
      - {series: 'shiftwatch_expected_false_alarms_total{app="large", monitor="m"}', values: 0+6x45}
    alert_rule_test:
      - {eval_time: 12m, alertname: ShiftwatchBurstOfChanges}
      - {eval_time: 30m, alertname: ShiftwatchBurstOfChanges}
    promql_expr_test:
      # The count in its summary is extrapolated, and differs between Prometheus 2 and 3.
      - eval_time: 16m
        expr: ALERTS{alertname="ShiftwatchBurstOfChanges"}
        exp_samples:
          - value: 1
            labels: >-
              ALERTS{alertname="ShiftwatchBurstOfChanges", alertstate="firing", severity="warning",
              app="shop", monitor="m"}

  - name: a worker that is blocked, restarts its tasks or finds a cut, but not a passing fault
    interval: 1m
    input_series:
      - {series: 'shiftwatch_blocked_seconds{app="shop", instance="a", topic="t", action="read"}', values: 0+60x20}
      - {series: 'shiftwatch_blocked_seconds{app="brief", instance="b", topic="t", action="read"}', values: 40x20}
      - {series: 'shiftwatch_task_restarts_total{app="shop", topic="t"}', values: 0+2x20}
      - {series: 'shiftwatch_task_restarts_total{app="once", topic="t"}', values: 0x9 4x10}
      - {series: 'shiftwatch_lost_offsets_total{app="shop", topic="t"}', values: 0x9 100x10}
      - {series: 'shiftwatch_lost_offsets_total{app="whole", topic="t"}', values: 0x20}
    alert_rule_test:
      - eval_time: 15m
        alertname: ShiftwatchBlocked
        exp_alerts:
          - exp_labels: {severity: critical, app: shop, instance: a, topic: t, action: read}
            exp_annotations:
              runbook_url: docs/runbook.md#a-worker-makes-no-progress
              summary: The worker of shop at a cannot read.
              description: The cause is outside it, so a restart will not help. Its log names the cause.
      - eval_time: 15m
        alertname: ShiftwatchTasksRestarting
        exp_alerts:
          - exp_labels: {severity: warning, app: shop}
            exp_annotations:
              runbook_url: docs/runbook.md#a-worker-makes-no-progress
              summary: The workers of shop keep losing their partitions.
              description: Look for "Lost hold of" in their logs.
      - eval_time: 15m
        alertname: ShiftwatchKafkaLostData
        exp_alerts:
          - exp_labels: {severity: warning, app: shop, topic: t}
            exp_annotations:
              runbook_url: docs/runbook.md#records-were-lost
              summary: Kafka lost records of t.
              description: The worker has gone on from the cut. Its log names the offsets.

  - name: an open incident, through a restart and the lag after it, but not one in a backlog
    interval: 1m
    input_series:
      - {series: 'shiftwatch_incidents_open{app="shop", monitor="m", instance="a"}', values: 0 1x4 stale}
      - {series: 'shiftwatch_incidents_open{app="shop", monitor="m", instance="b"}', values: _x9 1x4 0x9}
      - {series: 'shiftwatch_consumer_lag_records{app="shop"}', values: 0x8 90000x20}
      - {series: 'shiftwatch_records_total{app="shop"}', values: 0+600x30}
      - {series: 'shiftwatch_incidents_open{app="backlog", monitor="m"}', values: 1x30}
      - {series: 'shiftwatch_consumer_lag_records{app="backlog"}', values: 900000-600x30}
      - {series: 'shiftwatch_records_total{app="backlog"}', values: 0+600x30}
    alert_rule_test:
      - eval_time: 8m
        alertname: ShiftwatchIncidentOpen
        exp_alerts: &open
          - exp_labels: {severity: info, app: shop, monitor: m}
            exp_annotations:
              runbook_url: docs/runbook.md#an-incident-is-open
              summary: m of shop has an open incident.
              description: The worker's page says where it is, and since when.
      - {eval_time: 12m, alertname: ShiftwatchIncidentOpen, exp_alerts: *open}
      - {eval_time: 14m, alertname: ShiftwatchIncidentOpen}

  - name: a warning that rises to critical, through a restart and its lag, but not one in a backlog
    interval: 1m
    input_series:
      - {series: 'shiftwatch_incidents_open_by_severity{app="shop", monitor="m", severity="warning", instance="a"}', values: 1x3 0x3 stale}
      - {series: 'shiftwatch_incidents_open_by_severity{app="shop", monitor="m", severity="critical", instance="a"}', values: 0x3 1x3 stale}
      - {series: 'shiftwatch_incidents_open_by_severity{app="shop", monitor="m", severity="critical", instance="b"}', values: _x11 1x4 0x9}
      - {series: 'shiftwatch_consumer_lag_records{app="shop"}', values: 0x10 90000x20}
      - {series: 'shiftwatch_records_total{app="shop"}', values: 0+600x30}
      - {series: 'shiftwatch_incidents_open_by_severity{app="backlog", monitor="m", severity="critical"}', values: 1x30}
      - {series: 'shiftwatch_consumer_lag_records{app="backlog"}', values: 900000-600x30}
      - {series: 'shiftwatch_records_total{app="backlog"}', values: 0+600x30}
    alert_rule_test:
      - {eval_time: 3m, alertname: ShiftwatchCriticalIncidentOpen}
      - eval_time: 6m
        alertname: ShiftwatchCriticalIncidentOpen
        exp_alerts: &critical
          - exp_labels: {severity: info, app: shop, monitor: m}
            exp_annotations:
              runbook_url: docs/runbook.md#an-incident-is-open
              summary: m of shop has a critical incident.
              description: The worker's page says where it is, and since when.
      - {eval_time: 10m, alertname: ShiftwatchCriticalIncidentOpen, exp_alerts: *critical}
      - {eval_time: 14m, alertname: ShiftwatchCriticalIncidentOpen, exp_alerts: *critical}
      - {eval_time: 16m, alertname: ShiftwatchCriticalIncidentOpen}

  - name: a critical problem, through a restart, but not a warning or a backlog's
    interval: 1m
    input_series:
      - {series: 'shiftwatch_problems_open{app="shop", severity="warning", instance="a"}', values: 1x3 0x3 stale}
      - {series: 'shiftwatch_problems_open{app="shop", severity="critical", instance="a"}', values: 0x3 1x3 stale}
      - {series: 'shiftwatch_problems_open{app="shop", severity="critical", instance="b"}', values: _x11 1x4 0x9}
      - {series: 'shiftwatch_problems_open{app="backlog", severity="critical"}', values: 1x30}
      - {series: 'shiftwatch_consumer_lag_records{app="backlog"}', values: 900000-600x30}
      - {series: 'shiftwatch_records_total{app="backlog"}', values: 0+600x30}
    alert_rule_test:
      - {eval_time: 3m, alertname: ShiftwatchCriticalProblemOpen}
      - eval_time: 6m
        alertname: ShiftwatchCriticalProblemOpen
        exp_alerts: &problem
          - exp_labels: {severity: info, app: shop}
            exp_annotations:
              runbook_url: docs/runbook.md#a-problem-is-open
              summary: shop has a critical problem.
              description: The worker's page gives its likely cause.
      - {eval_time: 10m, alertname: ShiftwatchCriticalProblemOpen, exp_alerts: *problem}
      - {eval_time: 16m, alertname: ShiftwatchCriticalProblemOpen}

  - name: events that incidents leave out, but not a small share of late ones
    interval: 1m
    input_series:
      - {series: 'shiftwatch_incident_late_events_total{app="shop", monitor="m"}', values: 0+100x30}
      - {series: 'shiftwatch_events_total{app="shop", monitor="m"}', values: 0+1000x30}
      - {series: 'shiftwatch_incident_late_events_total{app="large", monitor="m"}', values: 0+100x30}
      - {series: 'shiftwatch_events_total{app="large", monitor="m"}', values: 0+9000x30}
      - {series: 'shiftwatch_incident_over_cap_events_total{app="shop", monitor="m"}', values: 0+5x30}
      - {series: 'shiftwatch_incident_over_cap_events_total{app="large", monitor="m"}', values: 0x30}
    alert_rule_test:
      - eval_time: 25m
        alertname: ShiftwatchEventsTooLate
        exp_alerts:
          - exp_labels: {severity: warning, app: shop, monitor: m}
            exp_annotations:
              runbook_url: docs/runbook.md#events-come-too-late
              summary: Many events reach m of shop too late.
              description: Incidents are judged without them. Raise incidents.max_wait.
      - eval_time: 25m
        alertname: ShiftwatchScopeCapReached
        exp_alerts:
          - exp_labels: {severity: warning, app: shop, monitor: m}
            exp_annotations:
              runbook_url: docs/runbook.md#too-many-keys-or-scopes
              summary: m of shop has no room for new scopes.
              description: A field of `by` has too many values. The worker's log names it.
