"""The list of methods. A new one takes one file under `_methods` and one line here."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from shiftwatch._errors import InvalidInput, suggestion
from shiftwatch._method import KINDS, Method

# Name, kinds and class. Classes are imported on first use: a worker pays only for what it runs.
_METHODS = (
    ("auto", "rate", "auto.rate:AutoRate"),
    ("auto", "mix", "auto.mix:AutoMix"),
    ("auto", "level", "auto.level:AutoLevel"),
    ("mean", "rate level", "averaging.mean:Mean"),
    ("mean", "mix", "averaging.mean:MixMean"),
    ("slwe", "rate level", "averaging.slwe:Slwe"),
    ("slwe", "mix", "averaging.slwe:MixSlwe"),
    ("fixed", "rate level", "averaging.fixed:Fixed"),
    ("fixed", "mix", "averaging.fixed:MixFixed"),
    ("jump", "rate", "control_charts.jump:Jump"),
    ("jump", "mix", "control_charts.jump:MixJump"),
    ("ddm", "rate", "control_charts.ddm:Ddm"),
    ("ecdd", "rate", "control_charts.ecdd:Ecdd"),
    ("adwin", "rate", "windows.adwin:Adwin"),
    ("adwin", "level", "windows.adwin:LevelAdwin"),
    ("adwin", "mix", "windows.adwin_mix:MixAdwin"),
    ("flushing", "rate", "windows.flushing:Flushing"),
    ("flushing", "level", "windows.flushing:LevelFlushing"),
    ("pdda", "rate", "windows.pdda:Pdda"),
    ("pdda", "level", "windows.pdda:LevelPdda"),
    ("window", "rate", "windows.window:RateWindow"),
    ("window", "level", "windows.window:Window"),
    ("window", "mix", "windows.window_mix:MixWindow"),
    ("iqpres", "level", "quantiles.iqpres:Iqpres"),
    ("fisher", "rate", "changepoints.fisher:Fisher"),
    ("student", "rate level", "changepoints.student:Student"),
    ("hotelling", "mix", "changepoints.hotelling:Hotelling"),
    ("mann_whitney", "rate level", "changepoints.mann_whitney:MannWhitney"),
    ("lepage", "rate level", "changepoints.lepage:Lepage"),
    ("kolmogorov_smirnov", "rate level", "changepoints.kolmogorov_smirnov:KolmogorovSmirnov"),
    ("cramer_von_mises", "rate level", "changepoints.cramer_von_mises:CramerVonMises"),
)
# Methods that have a class of their own for counts, and for the option `quantile`.
_FOR_COUNTS = {("auto", "rate"): "auto.counts:AutoCounts"}
_FOR_QUANTILE = {("auto", "level"): "auto.quantile:AutoQuantile"}


def method_names(kind: str, counts: bool = False) -> list[str]:
    """The methods that can track `kind`; with `counts`, only those that take counts."""
    if counts:
        return [name for name, its_kind in _FOR_COUNTS if its_kind == kind]
    return [name for name, kinds, _ in _METHODS if kind in kinds.split()]


def make_method(kind: str, name: str, options: Mapping[str, Any], counts: bool = False) -> Method:
    """With `counts`, the method's events are counts, such as 12 out of 400."""
    if kind not in KINDS:
        raise InvalidInput(
            f"There is no kind {kind!r}.{suggestion(kind, KINDS)} The kinds: {', '.join(KINDS)}."
        )
    for listed, kinds, path in _METHODS:
        if listed == name and kind in kinds.split():
            if counts:
                path = path_for_counts(name, kind)
            elif options.get("quantile") is not None:
                path = _FOR_QUANTILE.get((name, kind), path)
            module, _, class_name = path.partition(":")
            method_class = getattr(import_module(f"shiftwatch._methods.{module}"), class_name)
            method: Method = method_class(kind, options)
            method.settings()  # refuses options that do not fit together
            return method
    suitable = method_names(kind)
    if any(listed == name for listed, _, _ in _METHODS):
        problem = f"Method {name!r} cannot track a {kind}."
    else:
        problem = f"There is no method {name!r}.{suggestion(name, suitable)}"
    raise InvalidInput(f"{problem} The methods for a {kind}: {', '.join(suitable)}.")


def path_for_counts(name: str, kind: str) -> str:
    if kind != "rate":
        raise InvalidInput(f"`out_of` is for a rate, not a {kind}.")
    if (name, kind) not in _FOR_COUNTS:
        raise InvalidInput(
            f"Method {name!r} takes one yes or no at a time, so it cannot take counts with"
            " `out_of`. Use the method 'auto'."
        )
    return _FOR_COUNTS[name, kind]
