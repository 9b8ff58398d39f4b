"""The dashboard of the workers' health."""

from grafana_foundation_sdk.builders import stat, timeseries
from grafana_foundation_sdk.builders.dashboard import Dashboard

from configs.grafana.panels import APP, MONITOR, board, chart, figure, legend_of, percentiles, total

_WORKERS = f"group by (job, instance) (shiftwatch_partitions{{{APP}}})"
# During a rebalance two workers may report the same partition.
_LAG = f"max by (app, topic, partition) (shiftwatch_consumer_lag_records{{{APP}}})"


def _rate(counter: str, by: str, words: str = "") -> dict[str, str]:
    labels = MONITOR if "monitor" in by else APP
    return {f"{legend_of(by)} {words}".strip(): total("rate", counter, labels, by)}


def _figures() -> list[stat.Panel]:
    return [
        figure("Workers", "Workers that Prometheus reaches.", "short", f"count({_WORKERS})")
        .no_value("0"),
        figure(
            "Stalled partitions",
            "Partitions that cannot go on. The worker's log says what they wait for.",
            "short",
            f'sum(shiftwatch_partitions{{{APP}, state="stalled"}})',
            bad_from=1,
        ),
        figure("Lag", "Records that wait to be read.", "short", f"sum({_LAG})"),
        figure(
            "Rejected",
            "The share of records that could not be used, in the time range.",
            "percentunit",
            f"sum(increase(shiftwatch_rejected_records_total{{{APP}}}[$__range]))"
            f" / clamp_min(sum(increase(shiftwatch_records_total{{{APP}}}[$__range])), 1)",
            bad_from=0.05,
        ),
    ]  # fmt: skip


def _flow() -> list[timeseries.Panel]:
    return [
        chart(
            "Throughput",
            "Records read from each topic, and events tracked by each monitor, a second.",
            "cps",
            _rate("records", "app, topic", "records") | _rate("events", "app, monitor", "events"),
        ),
        chart(
            "Lag by topic",
            "Records that wait. If it keeps growing, add workers, up to one for each partition.",
            "short",
            {"{{app}} {{topic}}": f"sum by (app, topic) ({_LAG})"},
        ),
        chart(
            "Latency",
            "From a record's timestamp to the commit of its outputs. A backlog makes it long.",
            "s",
            percentiles("output_latency", APP, "app", 50, 95, 99),
        ),
        chart(
            "Rejects by reason",
            "Records a second that could not be used. They are kept in the app's rejected topic.",
            "cps",
            _rate("rejected_records", "app, topic, reason"),
        ),
        chart(
            "Skipped and late",
            "A second: tombstones, records deleted before they were read, events of keys over"
            " the cap, and events that were used out of order.",
            "cps",
            _rate("tombstones", "app, topic", "tombstones")
            | _rate("missed_records", "app, topic", "missed")
            | _rate("over_cap_events", "app, monitor", "over the cap")
            | _rate("late_events", "app, monitor", "late"),
        ),
    ]


def _state() -> list[timeseries.Panel]:
    fullness = f"shiftwatch_keys{{{MONITOR}}} / shiftwatch_max_keys{{{MONITOR}}}"
    return [
        chart(
            "Keys against the cap",
            "Keys as a share of max_keys, on the fullest worker. At the cap, new keys are ignored.",
            "percentunit",
            {"{{app}} {{monitor}}": f"max by (app, monitor) ({fullness})"},
        ).axis_soft_max(1),
        chart(
            "Checkpoint time",
            "How long it takes to save a partition's changed trackers.",
            "s",
            percentiles("checkpoint", APP, "app", 50, 99),
        ),
        chart(
            "Checkpoint traffic",
            "Bytes a second that go to the changelog.",
            "Bps",
            _rate("checkpoint_bytes", "app"),
        ),
        chart(
            "Partitions by state",
            "A partition recovers after a start or a rebalance, and then runs.",
            "short",
            {"{{app}} {{state}}": f"sum by (app, state) (shiftwatch_partitions{{{APP}}})"},
        ),
        chart(
            "Recovery time",
            "How long each worker last took to restore its trackers from the changelog.",
            "s",
            {"{{app}} {{instance}}": f"shiftwatch_recovery_seconds{{{APP}}}"},
        ),
        chart(
            "Memory",
            "The resident memory of each worker.",
            "bytes",
            {"{{instance}}": f"process_resident_memory_bytes and on (job, instance) {_WORKERS}"},
        ),
        chart(
            "CPU",
            "The share of one core that each worker uses.",
            "percentunit",
            {
                "{{instance}}": "rate(process_cpu_seconds_total[$__rate_interval])"
                f" and on (job, instance) {_WORKERS}"
            },
        ),
    ]


def operations() -> Dashboard:
    return board("operations", "Whether the workers are well.", [*_figures(), *_flow(), *_state()])
