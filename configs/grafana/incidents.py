"""The dashboard of what is wrong now."""

from typing import Any

from grafana_foundation_sdk.builders import prometheus, table
from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models.common import LineInterpolation
from grafana_foundation_sdk.models.dashboard import DataTransformerConfig, DynamicConfigValue
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from configs.grafana.panels import APP, MONITOR, OPEN_INCIDENTS, board, chart, figure, total


def _by_monitor(gauge: str) -> str:
    """During a rebalance two workers may report the same monitor."""
    return f"max by (app, monitor) (shiftwatch_incidents_{gauge}{{{MONITOR}}})"


def _open(labels: str = MONITOR) -> str:
    return f"max by (app, monitor, severity) (shiftwatch_incidents_open_by_severity{{{labels}}})"


def _opened(counter: str, labels: str = MONITOR) -> str:
    return f"round(sum(increase(shiftwatch_{counter}_total{{{labels}}}[$__range])))"


def _open_table(title: str, description: str, started: str, *columns: str) -> table.Panel:
    """`started` gives each one's onset, and has the labels `columns` and `id`."""
    query = prometheus.Dataquery().ref_id("A").expr(f"1000 * {started}").instant()
    options = {
        "excludeByName": {"Time": True},
        "indexByName": {name: place for place, name in enumerate([*columns, "Value", "id"])},
        "renameByName": {"Value": "began"},
    }
    return (
        table.Panel()
        .title(title)
        .description(description)
        .unit("dateTimeFromNow")
        .no_value("None")
        .span(24)
        .height(7)
        .with_target(query.format(PromQueryFormat.TABLE))
        .with_transformation(DataTransformerConfig(id_val="organize", options=options))
        .override_by_field_type("string", [DynamicConfigValue("unit", "string")])
    )


def _problems() -> list[Any]:
    """The first row. A problem spans monitors, so that variable does not apply."""
    critical = f'max by (app) (shiftwatch_problems_open{{{APP}, severity="critical"}})'
    started = f"shiftwatch_problem_started_seconds{{{APP}}}"
    figures = [
        figure(
            "Critical problems now",
            "Those that are open now, muted ones too.",
            "short",
            f"sum({critical})",
            bad_from=1,
        ),
        figure(
            "Critical problems",
            "Problems that opened as critical, or rose to it, in the time range.",
            "short",
            _opened("critical_problems", APP),
        ),
    ]
    listed = _open_table(
        "Open problems",
        "Ten of each app that has `problems`, with the likeliest cause's scope and deploy.",
        f"max by (app, id, severity, scope, deploy) ({started})",
        *("app", "severity", "scope", "deploy"),
    )
    return [*(each.span(4).height(5) for each in figures), listed.span(16).height(5)]


def incidents() -> Dashboard:
    age = f"time() - {_by_monitor('judged_until_seconds')}"
    critical = _open(f'{MONITOR}, severity="critical"')
    figures = [
        figure(
            "Critical now",
            "Critical incidents that are open now, muted ones too.",
            "short",
            f"sum({critical})",
            bad_from=1,
        ),
        figure(
            "Open incidents",
            "Warnings and critical incidents that are open now, muted ones too.",
            "short",
            f"sum({_by_monitor('open')})",
            bad_from=1,
            bad="orange",
        ),
        figure(
            "Critical incidents",
            "Incidents that opened as critical, or rose to it, in the time range.",
            "short",
            _opened("critical_incidents"),
        ),
        figure(
            "Incidents",
            "Incidents that opened in the time range.",
            "short",
            _opened("incidents"),
        ),
        figure(
            "Still learning",
            "Monitors that have seen too little to open an incident.",
            "short",
            f"sum({_by_monitor('learning')})",
        ),
        figure(
            "Last judged",
            "How long ago the latest judged bucket ended, in the monitor that is furthest behind."
            " Up to a bucket is normal.",
            "s",
            f"max({age})",
        ),
    ]
    panels = [
        *_problems(),
        *(each.span(4) for each in figures),
        _open_table(
            "Open now",
            "Ten incidents of each monitor, the critical ones first. The page has their charts.",
            OPEN_INCIDENTS,
            *("app", "monitor", "severity", "scope"),
        ),
        chart(
            "Open incidents by monitor",
            "How many were open at each time.",
            "short",
            {"{{app}} {{monitor}} {{severity}}": _open()},
        ).line_interpolation(LineInterpolation.STEP_AFTER),
        chart(
            "Verdict",
            "The workers that give each. While one is blind, silence is no good news.",
            "short",
            {"{{app}} {{verdict}}": f"sum by (app, verdict) (shiftwatch_verdict{{{APP}}})"},
        ).line_interpolation(LineInterpolation.STEP_AFTER),
        chart(
            "Delay of judging",
            "How far judging is behind, and how long buckets wait for late events.",
            "s",
            {
                f"{{{{app}}}} {words}": f"max by (app) (shiftwatch_{name}_seconds{{{MONITOR}}})"
                for name, words in [("judging_lag", "behind"), ("bucket_wait", "wait")]
            },
        ),
        chart(
            "Events left out",
            "A second: events that came after their bucket had closed, and events with a value of"
            " `by` that there was no room for.",
            "cps",
            {
                f"{{{{app}}}} {{{{monitor}}}} {words}": total("rate", name, MONITOR, "app, monitor")
                for name, words in [
                    ("incident_late_events", "late"),
                    ("incident_over_cap_events", "over the cap"),
                ]
            },
        ),
    ]
    return board("incidents", "What is wrong now, and what was.", panels)
