"""What a task decides from its changelog and the group's offset."""

import pytest
from aiokafka import TopicPartition
from msgspec.structs import replace

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.cluster import Committed
from shiftwatch_agents.kafka.positions import Position
from shiftwatch_agents.worker.lifecycle.start_plan import Found, plan_start
from shiftwatch_agents.worker.state.changelog import Torn
from shiftwatch_agents.worker.state.cursor import Cursor
from shiftwatch_agents.worker.state.offset_metadata import with_mark, write_metadata

SAVED = Cursor(
    100, 150, checkpoint_epoch=2, output_epoch=3, topic_id="T", changelog_id="C", commits=7,
    origin=5,
)  # fmt: skip
TORN = [Torn(40, b"", SAVED)]
OUTPUT = Position(150, 3, "T")
USUAL = {
    "checkpoint": Position(100, 2, "T"), "published": OUTPUT, "commits": 7, "is_afresh": False,
    "to_complete": (), "rebuilt_to": 0, "skip_to": 0, "saves_all": False,
}  # fmt: skip


def ours(offset, **differences):
    return Committed(offset, with_mark(write_metadata(None), replace(SAVED, **differences)))


def afresh(at, commits=0):
    return {"checkpoint": at, "published": at, "commits": commits, "is_afresh": True}


def rebuilt(to, **others):
    return {"rebuilt_to": to, "saves_all": True, **others}


def found(**given):
    return Found("app", TopicPartition("in", 0), "C", SAVED)._replace(**given)


FROM_ORIGIN = rebuilt(7, checkpoint=Position(5, topic_id="T"), commits=0)

# What is found; how the plan differs from the usual one; and a part of its warning.
TABLE = {
    "a restart": ({"committed": ours(150)}, {}, ""),
    "the group was deleted": ({}, {}, ""),
    "the group's offset is older": ({"committed": ours(120, commits=6)}, {}, ""),
    "a release that wrote no mark": ({"committed": Committed(0, write_metadata(None))}, {}, ""),
    "a new app": ({"saved": None, "first_offset": 30}, afresh(Position(30)), ""),
    "a new app, with an offset set for it": (
        {"saved": None, "committed": Committed(80, "")}, afresh(Position(80)), "",
    ),
    "the changelog was deleted": (
        {"saved": None, "committed": ours(150, changelog_id="B")}, afresh(OUTPUT, 7), "afresh",
    ),
    "an empty changelog, and no topic ids": (
        {"saved": None, "changelog_id": "", "committed": ours(150, changelog_id="")},
        afresh(OUTPUT, 7), "afresh",
    ),
    "the changelog lost its end": (
        {"committed": ours(190, commits=9, output_epoch=4)},
        rebuilt(9, published=Position(190, 4, "T")), "its last 2 commits",
    ),
    "it lost all": ({"saved": None, "committed": ours(150)}, FROM_ORIGIN, "its last 7 commits"),
    "it lost all but a torn checkpoint": (
        {"saved": None, "torn": TORN, "committed": ours(150)}, FROM_ORIGIN, "its last 7 commits",
    ),
    "more commits, but of another changelog": (
        {"committed": ours(190, commits=9, changelog_id="B")}, {}, "",
    ),
    "a copy on another cluster": (
        {"changelog_id": "D"}, {"checkpoint": Position(100), "published": Position(150)}, "",
    ),
    "a torn checkpoint": ({"torn": TORN}, {"to_complete": TORN, "saves_all": True}, ""),
    "estimates were lost": ({"has_stale_estimates": True}, {"saves_all": True}, ""),
    "moved forward": ({"committed": Committed(500, ""), "counted": 100}, {"skip_to": 500}, ""),
    "moved to the checkpoint": (
        {"committed": Committed(100, ""), "counted": 100}, {"skip_to": 100}, "",
    ),
    "moved back, in a topic made anew": (
        {"committed": Committed(20, ""), "counted": 0}, {"skip_to": 20}, "",
    ),
    "moved to the checkpoint, which has aged out": (
        {"committed": Committed(100, ""), "counted": 130}, {"skip_to": 100}, "",
    ),
}  # fmt: skip


@pytest.mark.parametrize(("given", "differences", "warning"), TABLE.values(), ids=TABLE)
def test_the_plan(given, differences, warning):
    plan = plan_start(found(**given))._asdict()
    cursor, said = plan.pop("cursor"), plan.pop("warning")
    assert (
        plan | {"checkpoint": cursor.checkpoint, "commits": cursor.commits} == USUAL | differences
    )
    assert warning in said and bool(said) == bool(warning)
    assert cursor.changelog_id == given.get("changelog_id", "C")


def test_an_offset_that_was_moved_back_is_refused():
    with pytest.raises(ShiftwatchError, match=r"reset to 99, .* up to 100, .* --group app"):
        plan_start(found(committed=Committed(99, ""), counted=100))


@pytest.mark.parametrize(
    ("given", "reached", "is_reset", "has_void_rows", "must_save"),
    [
        ({}, 150, False, False, False),
        ({}, 500, False, False, True),
        ({}, 150, True, False, True),
        ({}, 150, False, True, True),
        ({"torn": TORN}, 150, False, False, True),
    ],
)
def test_what_is_saved_at_once(given, reached, is_reset, has_void_rows, must_save):
    plan = plan_start(found(**given))
    assert plan.must_save(Position(reached), is_reset, has_void_rows) == must_save
