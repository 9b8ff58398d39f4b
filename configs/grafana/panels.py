"""The parts that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

APP = 'app=~"$app"'
MONITOR = 'app=~"$app", monitor=~"$monitor"'
OPEN_INCIDENTS = (
    f"max by (app, monitor, id, scope, severity) (shiftwatch_incident_started_seconds{{{MONITOR}}})"
)
_SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")


class _IncidentRegions(model.AnnotationQuery):
    """Shades each chart while an incident is open. The SDK lacks Prometheus's own settings."""

    def to_json(self) -> dict[str, object]:
        return super().to_json() | {
            "target": {"refId": "A", "expr": OPEN_INCIDENTS, "interval": "30s"},
            "titleFormat": "{{monitor}}: {{scope}}",
            "textFormat": "Incident {{id}}, {{severity}}",
            "tagKeys": "app,monitor,severity",
        }

    def build(self) -> model.AnnotationQuery:
        return self


def board(name: str, description: str, panels: Sequence[Any]) -> dashboard.Dashboard:
    source = dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
    others = dashboard.DashboardLink("Shiftwatch").type(model.DashboardLinkType.DASHBOARDS)
    built = (
        dashboard.Dashboard(f"Shiftwatch: {name}")
        .uid(f"shiftwatch-{name}")
        .description(f"{description} Needs Grafana 11.6.2 or later.")
        .tags(["shiftwatch"])
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.tags(["shiftwatch"]).include_vars(True).keep_time(True))
        .with_variable(source)
        .with_variable(_choice("app", "shiftwatch_partitions"))
        .with_variable(_choice("monitor", f"shiftwatch_events_total{{{APP}}}"))
        .annotation(_IncidentRegions("Incidents", _SOURCE, icon_color="red"))
    )
    for number, panel in enumerate(panels, 1):
        built.with_panel(panel.id(number).datasource(_SOURCE))
    return built


def figure(
    title: str, description: str, unit: str, query: str, bad_from: float = 0, bad: str = "red"
) -> stat.Panel:
    """One number. With `bad_from`, it is green below that and `bad` from there on."""
    steps = [model.Threshold(color="green" if bad_from else "text")]
    steps += [model.Threshold(value=bad_from, color=bad)] if bad_from else []
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .span(6)
        .height(4)
        .graph_mode(options.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .with_target(prometheus.Dataquery().ref_id("A").expr(query).instant())
    )


def chart(title: str, description: str, unit: str, queries: Mapping[str, str]) -> timeseries.Panel:
    """`queries` are by legend, and get the ids A, B, C and so on."""
    legend = common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)
    tooltip = common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI)
    panel = (
        timeseries.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .span(12)
        .height(8)
        .axis_soft_min(0)
        .legend(legend.display_mode(options.LegendDisplayMode.LIST))
        .tooltip(tooltip.sort(options.SortOrder.DESCENDING))
    )
    for letter, (name, query) in zip(ascii_uppercase, queries.items(), strict=False):
        target = prometheus.Dataquery().ref_id(letter).expr(query).legend_format(name)
        panel.with_target(target.range())
    return panel


def dashed() -> list[model.DynamicConfigValue]:
    """The look of a line to compare with."""
    settings = {
        "drawStyle": "line",
        "fillOpacity": 0,
        "lineStyle": {"fill": "dash", "dash": [8, 8]},
    }
    return [model.DynamicConfigValue(f"custom.{name}", value) for name, value in settings.items()]


def total(function: str, counter: str, labels: str, by: str, window: str = "rate_interval") -> str:
    """A counter's `rate` or `increase`, summed over the workers."""
    return f"sum by ({by}) ({function}(shiftwatch_{counter}_total{{{labels}}}[$__{window}]))"


def percentiles(histogram: str, labels: str, by: str, *percents: int) -> dict[str, str]:
    """The workers' buckets are added first: their percentiles could not be combined."""
    buckets = f"rate(shiftwatch_{histogram}_seconds_bucket{{{labels}}}[$__rate_interval])"
    return {
        f"{legend_of(by)} p{percent}": (
            f"histogram_quantile({percent / 100}, sum by (le, {by}) ({buckets}))"
        )
        for percent in percents
    }


def legend_of(by: str) -> str:
    return " ".join("{{" + label + "}}" for label in by.split(", "))


def _choice(label: str, series: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(_SOURCE)
        .query(f"label_values({series}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .current(model.VariableOption(selected=True, text="All", value="$__all"))
    )
