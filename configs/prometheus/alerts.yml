# Whether Shiftwatch itself is well, and whether it has an open incident.
# docs/guides/monitoring.md says how to point each runbook_url at your own copy of the docs.
groups:
  - name: shiftwatch
    rules:
      - alert: ShiftwatchWorkerDown
        expr: up{job="shiftwatch"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#a-worker-is-down-or-will-not-start
          summary: "The worker at {{ $labels.instance }} does not answer."
          description: Other workers take over its partitions. Its log says why it ended.

      # Service discovery drops a dead worker, and `up` with it, so this looks for the app instead.
      - alert: ShiftwatchNoWorker
        expr: >-
          group by (app) (last_over_time(shiftwatch_partitions[1d]))
          unless group by (app) (shiftwatch_partitions)
        for: 2m
        labels: {severity: critical}
        annotations:
          runbook_url: docs/runbook.md#a-worker-is-down-or-will-not-start
          summary: "No worker of {{ $labels.app }} is running."
          description: Nothing is watched. Start a worker, and it resumes where the last stopped.

      # Its reason may change while it lasts, so the reason is no label.
      - alert: ShiftwatchBlind
        expr: max by (app) (shiftwatch_verdict{verdict="blind"}) == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          runbook_url: docs/runbook.md#shiftwatch-is-blind
          summary: "{{ $labels.app }} cannot tell whether anything is wrong."
          description: The worker's page says why, and since when.

      - alert: ShiftwatchJudgingBehind
        expr: max by (app) (shiftwatch_judging_lag_seconds) > 180
        for: 5m
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#judging-is-behind
          summary: "{{ $labels.app }} judges its records {{ $value | humanizeDuration }} late."
          description: Incidents open later by as much. Add workers, or judge less.

      - alert: ShiftwatchWorkerStalled
        expr: >-
          sum by (app, instance) (shiftwatch_partitions{state="stalled"}) > 0
          or (
            sum by (app, instance) (shiftwatch_consumer_lag_records) > 0
            unless sum by (app, instance) (rate(shiftwatch_records_total[2m])) > 0
            unless sum by (app, instance) (rate(shiftwatch_events_total[2m])) > 0
            unless sum by (app, instance) (shiftwatch_partitions{state="recovering"}) > 0
          )
        for: 3m
        labels: {severity: critical}
        annotations:
          runbook_url: docs/runbook.md#a-worker-makes-no-progress
          summary: "The worker of {{ $labels.app }} at {{ $labels.instance }} is stalled."
          description: Records wait for it. Check its log, Kafka and the schema registry.

      - alert: ShiftwatchBlocked
        expr: max by (app, instance, topic, action) (shiftwatch_blocked_seconds) > 120
        labels: {severity: critical}
        annotations:
          runbook_url: docs/runbook.md#a-worker-makes-no-progress
          summary: "The worker of {{ $labels.app }} at {{ $labels.instance }} cannot {{ $labels.action }}."
          description: The cause is outside it, so a restart will not help. Its log names the cause.

      - alert: ShiftwatchTasksRestarting
        expr: sum by (app) (increase(shiftwatch_task_restarts_total[15m])) > 10
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#a-worker-makes-no-progress
          summary: "The workers of {{ $labels.app }} keep losing their partitions."
          description: Look for "Lost hold of" in their logs.

      - alert: ShiftwatchKafkaLostData
        expr: sum by (app, topic) (increase(shiftwatch_lost_offsets_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#records-were-lost
          summary: "Kafka lost records of {{ $labels.topic }}."
          description: The worker has gone on from the cut. Its log names the offsets.

      - alert: ShiftwatchLagGrowing
        expr: >-
          sum by (app, topic) (shiftwatch_consumer_lag_records) > 1000
          and deriv(sum by (app, topic) (shiftwatch_consumer_lag_records)[10m:30s]) > 0
          unless sum by (app, topic) (shiftwatch_consumer_lag_records)
            < 60 * sum by (app, topic) (rate(shiftwatch_records_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#lag
          summary: "{{ $labels.app }} is falling behind on {{ $labels.topic }}."
          description: >-
            {{ $value | humanize }} records wait, over a minute's work. Add workers, up to one for
            each partition.

      - alert: ShiftwatchManyRejects
        expr: >-
          sum by (app, topic) (rate(shiftwatch_rejected_records_total[10m]))
            / sum by (app, topic) (rate(shiftwatch_records_total[10m])) > 0.05
          and sum by (app, topic) (increase(shiftwatch_rejected_records_total[10m])) >= 10
        for: 5m
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#records-are-rejected
          summary: >-
            {{ $labels.app }} rejects {{ $value | humanizePercentage }} of {{ $labels.topic }}.
          description: >-
            A producer may have changed its records. They are in {{ $labels.app }}.rejected, each
            with the reason.

      - alert: ShiftwatchRecordsMissed
        expr: sum by (app, topic) (increase(shiftwatch_missed_records_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#records-were-lost
          summary: "Records of {{ $labels.topic }} were deleted before {{ $labels.app }} read them."
          description: The workers were behind for longer than the topic's retention.

      - alert: ShiftwatchKeyCapNear
        expr: max by (app, monitor) (shiftwatch_keys / shiftwatch_max_keys) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#too-many-keys-or-scopes
          summary: >-
            {{ $labels.monitor }} of {{ $labels.app }} is at {{ $value | humanizePercentage }} of
            its cap on keys.
          description: Check that the key is not an id. Else set expire_after, or raise max_keys.

      - alert: ShiftwatchKeyCapReached
        expr: sum by (app, monitor) (increase(shiftwatch_over_cap_events_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#too-many-keys-or-scopes
          summary: "{{ $labels.monitor }} of {{ $labels.app }} ignores new keys."
          description: Check that the key is not an id. Else set expire_after, or raise max_keys.

      - alert: ShiftwatchBurstOfChanges
        expr: >-
          sum by (app, monitor) (increase(shiftwatch_changes_total[10m])) >= 20
          unless sum by (app, monitor) (increase(shiftwatch_changes_total[10m]))
            < 10 * sum by (app, monitor) (increase(shiftwatch_expected_false_alarms_total[10m]))
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#too-many-alerts
          summary: >-
            {{ $labels.monitor }} of {{ $labels.app }} had about {{ printf "%.0f" $value }} changes
            in ten minutes.
          description: That is far more than chance gives. Look for a cause that many keys share.

      # It does not start during a backlog, whose incidents may have ended long ago. It does not
      # end while a worker restarts.
      - alert: ShiftwatchIncidentOpen
        expr: >-
          max by (app, monitor) (shiftwatch_incidents_open) > 0
          unless on (app) (
            sum by (app) (shiftwatch_consumer_lag_records)
              > clamp_min(60 * sum by (app) (rate(shiftwatch_records_total[5m])), 1000)
          )
          or (
            max by (app, monitor) (shiftwatch_incidents_open)
            or max by (app, monitor) (last_over_time(shiftwatch_incidents_open[15m]))
          ) > 0
          and on (app, monitor) ALERTS{alertname="ShiftwatchIncidentOpen", alertstate="firing"}
        for: 1m
        labels: {severity: info}
        annotations:
          runbook_url: docs/runbook.md#an-incident-is-open
          summary: "{{ $labels.monitor }} of {{ $labels.app }} has an open incident."
          description: The worker's page says where it is, and since when.

      # The same, for critical ones. Its label is `info` too, since `tail` may already page for it.
      - alert: ShiftwatchCriticalIncidentOpen
        expr: >-
          max by (app, monitor) (shiftwatch_incidents_open_by_severity{severity="critical"}) > 0
          unless on (app) (
            sum by (app) (shiftwatch_consumer_lag_records)
              > clamp_min(60 * sum by (app) (rate(shiftwatch_records_total[5m])), 1000)
          )
          or (
            max by (app, monitor) (shiftwatch_incidents_open_by_severity{severity="critical"})
            or max by (app, monitor) (
              last_over_time(shiftwatch_incidents_open_by_severity{severity="critical"}[15m])
            )
          ) > 0
          and on (app, monitor)
            ALERTS{alertname="ShiftwatchCriticalIncidentOpen", alertstate="firing"}
        for: 1m
        labels: {severity: info}
        annotations:
          runbook_url: docs/runbook.md#an-incident-is-open
          summary: "{{ $labels.monitor }} of {{ $labels.app }} has a critical incident."
          description: The worker's page says where it is, and since when.

      # The same for a whole app, so one fault in several monitors is one alert.
      - alert: ShiftwatchCriticalProblemOpen
        expr: >-
          max by (app) (shiftwatch_problems_open{severity="critical"}) > 0
          unless on (app) (
            sum by (app) (shiftwatch_consumer_lag_records)
              > clamp_min(60 * sum by (app) (rate(shiftwatch_records_total[5m])), 1000)
          )
          or (
            max by (app) (shiftwatch_problems_open{severity="critical"})
            or max by (app) (last_over_time(shiftwatch_problems_open{severity="critical"}[15m]))
          ) > 0
          and on (app) ALERTS{alertname="ShiftwatchCriticalProblemOpen", alertstate="firing"}
        for: 1m
        labels: {severity: info}
        annotations:
          runbook_url: docs/runbook.md#a-problem-is-open
          summary: "{{ $labels.app }} has a critical problem."
          description: The worker's page gives its likely cause.

      - alert: ShiftwatchEventsTooLate
        expr: >-
          sum by (app, monitor) (increase(shiftwatch_incident_late_events_total[15m])) >= 100
          unless sum by (app, monitor) (increase(shiftwatch_incident_late_events_total[15m]))
            < 0.05 * sum by (app, monitor) (increase(shiftwatch_events_total[15m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#events-come-too-late
          summary: "Many events reach {{ $labels.monitor }} of {{ $labels.app }} too late."
          description: Incidents are judged without them. Raise incidents.max_wait.

      - alert: ShiftwatchScopeCapReached
        expr: sum by (app, monitor) (increase(shiftwatch_incident_over_cap_events_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          runbook_url: docs/runbook.md#too-many-keys-or-scopes
          summary: "{{ $labels.monitor }} of {{ $labels.app }} has no room for new scopes."
          description: A field of `by` has too many values. The worker's log names it.
