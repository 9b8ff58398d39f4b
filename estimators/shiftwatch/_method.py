"""What a method is: a layout for one key's state, and up to three kernels that work on it.

The rules, which `tests/library/test_method_checks.py` holds every registered method to:

1. All that a key remembers is in its `state` record and its `cells`. Both start as zeros.
2. `step` sees one event at a time, so no result can depend on how events were batched.
3. `read` and `interval` change nothing.
4. The layouts are part of the saved format. To change a released one, raise `layout` and add
   the old one to `former_layouts`. Saved trackers and changelogs are then migrated as they open.

The kernels:

    step(state, cells, settings, value, index, report) -> QUIET, CHANGE or WARNING
    read(state, cells, settings, events, estimate)
    interval(state, cells, settings, events, low, high)

`index` counts the key's events from 0; `events` is how many it has seen, at least 1. For a rate
or a level, `value` is a float, there are `cell_count()` cells, and the outputs have one element.
For a mix, `value` is the integer position of the event's category, and there is one cell and one
output element for each category seen so far: a new category arrives as a new, zeroed last cell.
For a method that `takes_counts`, `value` is a `COUNT`.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from shiftwatch._errors import InvalidInput, suggestion
from shiftwatch._options import Option

Kind = Literal["rate", "mix", "level"]
KINDS: tuple[Kind, ...] = ("rate", "mix", "level")

QUIET, CHANGE, WARNING = 0, 1, 2

# A key's first 255 categories are tracked by name; all later ones count together as OTHER.
MAX_CATEGORIES = 256
OTHER = "(other)"

# Squares of larger levels, and sums of those, would overflow.
MAX_LEVEL = 1e100

# An event that stands for many: so many yeses out of so many trials.
COUNT = np.dtype([("hits", "<f8"), ("trials", "<f8")])
MAX_TRIALS = 2.0**63

# What `step` fills in when it returns CHANGE or WARNING.
REPORT = np.dtype(
    [
        ("start", "<i8"),  # index of the estimated first changed event
        ("evidence", "<f8"),  # the method's own statistic; larger is surer
        ("before", "<f8", MAX_CATEGORIES),  # a rate or a level uses element 0 alone
        ("after", "<f8", MAX_CATEGORIES),
    ]
)


class Rows(NamedTuple):
    """Some keys' state. `cells` has a row for each key; the keys of a mix come one at a time."""

    events: np.ndarray
    states: np.ndarray
    cells: np.ndarray


class FormerLayout(NamedTuple):
    """A layout that a release stored, and the way from it to the current one.

    `migrate(method, old, new)` fills `new.states` and `new.cells`, which start as zeros.
    """

    state: np.dtype[Any]
    cell: np.dtype[Any]
    migrate: Callable[[Any, Rows, Rows], None]
    cell_count: Callable[[Any], int] | None = None  # of the method; None if it has not changed


class Method:
    """One way to track one or more kinds, with validated options."""

    name: ClassVar[str]
    options: ClassVar[Mapping[str, Option]] = {}
    # Options that only decide what is reported: state learnt under other values stays valid.
    reporting_options: ClassVar[frozenset[str]] = frozenset()

    takes_counts: ClassVar[bool] = False

    layout: ClassVar[int] = 1
    former_layouts: ClassVar[Mapping[int, FormerLayout]] = {}

    state: np.dtype[Any]
    cell: np.dtype[Any] = np.dtype("<f8")
    step: Callable[..., int]
    read: Callable[..., None]
    interval: Callable[..., None] | None = None

    def __init__(self, kind: Kind, given: Mapping[str, Any]) -> None:
        for name in given:
            if name not in self.options:
                raise InvalidInput(
                    f"Method {self.name!r} for a {kind} has no option {name!r}."
                    f"{suggestion(name, self.options)}"
                    f" Its options: {', '.join(self.options) or 'none'}."
                )
        self.kind = kind
        self.chosen: dict[str, Any] = {
            name: option.check(name, given.get(name, option.default))
            for name, option in self.options.items()
        }

    def settings(self) -> Mapping[str, Any]:
        """The numbers and arrays that the kernels find as fields of `settings`.

        A field named `false_alarm_every` may be overwritten before each event, which is how a
        budget in event time reaches keys of different speeds.
        """
        return self.chosen

    def cell_count(self) -> int:
        """Cells of a rate or a level: room whose size depends on the options."""
        return 0

    def warm_up(self) -> int:
        """How many events a key needs before its estimate and its silence mean much."""
        return 30

    def value_range(self) -> tuple[float, float]:
        """The levels that the method can take; others are refused."""
        return -MAX_LEVEL, MAX_LEVEL

    def settings_record(self) -> np.ndarray:
        given = {"false_alarm_every": math.inf, **self.settings()}
        fields = {name: np.asarray(value) for name, value in given.items()}
        fields["false_alarm_every"] = fields["false_alarm_every"].astype(float)
        layout = [(name, value.dtype, value.shape) for name, value in fields.items()]
        return np.array([tuple(fields.values())], np.dtype(layout, align=True))
