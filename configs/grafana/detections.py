"""The dashboard of what changed."""

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models.common import GraphDrawStyle, VisibilityMode

from configs.grafana.panels import MONITOR, board, chart, dashed, figure, percentiles, total

_MOST_KEYS = 30


def _in_range(counter: str, labels: str = MONITOR) -> str:
    return f"sum(increase(shiftwatch_{counter}_total{{{labels}}}[$__range]))"


def _per_step(counter: str, by: str) -> str:
    return total("increase", counter, MONITOR, by, "interval")


def _recent_estimates() -> str:
    """Keys are chosen at the range's end: chosen at each step, they would add up without bound."""
    series = f"shiftwatch_recent_estimate{{{MONITOR}}}"
    return (
        f"max by (app, key) ({series}) and topk({_MOST_KEYS}, max by (app, key) ({series} @ end()))"
    )


def detections() -> Dashboard:
    figures = [
        figure(
            "Changes",
            "Changes in the time range. `shiftwatch tail` and the worker's page name them.",
            "short",
            f"round({_in_range('changes')})",
        ),
        figure(
            "Expected by chance",
            "How many false alarms the budget (false_alarm_every) allows for the same events.",
            "short",
            _in_range("expected_false_alarms"),
        ).decimals(2),
        figure(
            "Silences",
            "How often a key's traffic stopped in the time range, in monitors with `silence`.",
            "short",
            "round({})".format(_in_range("notices", f'{MONITOR}, type="silence"')),
        ),
        figure("Keys", "Keys tracked now.", "short", f"sum(shiftwatch_keys{{{MONITOR}}})"),
    ]
    changes = chart(
        "Changes beside chance",
        "Bars are changes in each step. The dashed line is what chance alone may give: bars that"
        " stay near it over time may be false alarms.",
        "short",
        {
            "{{app}} {{monitor}} {{direction}}": _per_step("changes", "app, monitor, direction"),
            "{{app}} {{monitor}} by chance": _per_step("expected_false_alarms", "app, monitor"),
        },
    )
    delay = chart(
        "Detection delay",
        "Event time from a change's estimated start to the event that revealed it. Quiet keys and"
        " small changes take longer.",
        "s",
        percentiles("detection_delay", MONITOR, "app, monitor", 50, 95),
    )
    notices = chart(
        "Warnings, silences and returns",
        "The other records of the changes topic, in each step.",
        "short",
        {"{{app}} {{monitor}} {{type}}": _per_step("notices", "app, monitor, type")},
    )
    estimates = chart(
        "$monitor: keys that changed last",
        f"The estimates of each worker's ten keys that changed last, at most {_MOST_KEYS} in all."
        " A rate runs from 0 to 1, a mix shows the share that moved most, and a level has its own"
        " unit. A line begins at the key's change; the worker's page has what came before.",
        "short",
        {"{{key}} ({{app}})": _recent_estimates()},
    )
    for counts in (changes, notices):
        counts.interval("1m").draw_style(GraphDrawStyle.BARS).fill_opacity(70)
    panels = [
        *figures,
        changes.span(24).override_by_query("B", dashed()),
        delay.draw_style(GraphDrawStyle.POINTS).show_points(VisibilityMode.ALWAYS),
        notices,
        estimates.span(24).repeat("monitor").repeat_direction("h").max_per_row(2),
    ]
    return board("detections", "What changed, and whether it is more than chance.", panels)
