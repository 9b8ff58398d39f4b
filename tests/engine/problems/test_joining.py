"""Which incidents are one problem, what it blames, and whether it pages."""

import random

import pytest

from shiftwatch_agents.engine.incidents.records import Part, Piece
from shiftwatch_agents.engine.problems import facts
from shiftwatch_agents.engine.problems.book import ProblemBook
from shiftwatch_agents.engine.problems.facts import Call, Deployed
from shiftwatch_agents.engine.problems.labels import Labels
from shiftwatch_agents.engine.problems.replaying import join
from tests.engine.problems.made_up import causes, ended, incident, problems, records, settings, time

CALLS = {"gateway": ["checkout", "search"], "checkout": ["payments", "mail"], "payments": "db"}
FAINT = {"factor": 1.5, "severity": "warning"}


def errors(*services, minute=0):
    return [incident("errors", each, minute) for each in services]


@pytest.mark.parametrize(
    ("incidents", "blamed"),
    [
        (errors("gateway", "checkout", "payments"), ["payments"]),
        ([*errors("gateway"), incident("latency", "db", 1)], ["db"]),
        (errors("gateway", "db", "search"), ["db", "search"]),
        (
            [*errors("gateway"), *errors("db", minute=1), *errors("search", minute=2)],
            ["db", "search"],
        ),
        (errors("db", "unheard-of"), ["db", "unheard-of"]),
        ([*errors("db"), *errors("gateway", minute=60)], ["db", "gateway"]),
        ([*errors("db"), incident("errors", "gateway", 60, **FAINT)], ["db"]),
        ([*errors("payments"), incident("latency", "db", **FAINT)], ["payments"]),
        ([*errors("payments"), incident("latency", "db", 10)], ["payments"]),
        ([*errors("payments"), incident("requests", "db", factor=3)], ["payments"]),
        ([*errors("db", "checkout"), incident("requests", "mail", factor=0.3)], ["db"]),
        ([*errors("payments"), incident("requests", "db", factor=0)], ["db"]),
        (
            [
                *errors("checkout"),
                *(incident("requests", s, factor=0) for s in ("mail", "payments")),
            ],
            ["checkout"],
        ),
        ([incident("requests", each, factor=3) for each in ("db", "checkout")], ["checkout"]),
        ([incident("errors", {}), incident("latency", "db")], ["db"]),
    ],
)
def test_the_call_graph_joins_incidents_and_finds_their_cause(incidents, blamed):
    assert causes(incidents, calls=CALLS) == blamed


@pytest.mark.parametrize(
    ("incidents", "blamed"),
    [
        ([*errors("a"), incident("latency", "a", 20)], ["a"]),
        (errors("a", "b"), ["a", "b"]),
        ([*errors("a"), incident("cpu", {"records": "rejected"}, **FAINT)], ["", "a"]),
        ([*errors("a"), incident("latency", "b", **FAINT)], ["a"]),
        ([*errors("a", "b", "c"), incident("cpu", "b")], ["b"]),
        ([*errors("a"), *(incident("errors", each, 3, factor=50) for each in "bc")], ["a"]),
        (
            [
                incident("cpu", {"service": s, "zone": "z"}, factor=f)
                for s, f in (("a", 9), ("b", 3))
            ],
            ["a"],
        ),
    ],
)
def test_without_a_graph_scopes_and_onsets_decide(incidents, blamed):
    assert causes(incidents) == blamed


def test_a_callee_without_a_monitor_is_blamed_only_when_its_callers_fail_together():
    calls = {"a": "db", "b": "db", "c": "db"}
    [problem] = problems(errors("a", "b", "c"), calls=calls)
    assert problem.causes[0].why == "No fault shows in db, but a, b and c depend on it."
    assert causes(errors("a", "b"), calls=calls) == ["a", "b"]


def test_many_services_at_once_are_one_problem_whatever_the_graph_says():
    assert len(problems(errors(*"abcde"), calls={each: [] for each in "abcde"})) == 1


def test_it_says_when_there_is_no_telling():
    [problem] = problems(errors("a", "b", "gateway"), calls={"gateway": "a", "a": "b", "b": "a"})
    assert problem.summary.startswith("No telling whether the cause is a or b.")
    assert problems([incident("errors", {})])[0].summary.startswith("No telling where")


def test_the_order_of_records_of_one_time_does_not_matter():
    given = [incident(m, s) for m in ("errors", "cpu", "latency") for s in ("db", "search")]
    by_monitor = sorted(given, key=lambda each: random.Random(each.monitor).random())
    assert records(given, calls=CALLS) == records(by_monitor, calls=CALLS)


def test_a_call_counts_from_when_it_was_seen_until_it_is_long_out_of_use():
    def joins(minute):
        return len(problems(errors("a", "b"), [Call(time(minute), "a", "b")])) == 1

    assert joins(-1) and joins(-7 * 1440) and not joins(5) and not joins(-9 * 1440)


PAYMENTS = Piece({"service": "payments"}, 0.3, 0.01)
CANARY = {"scopes": [{"version": "2"}], "parts": [Part(0.3, 0.01, {"service": "payments"})]}
WHOLE = {"scopes": [{"version": "2"}], "parts": [Part(0.3, 0.01, {}, [PAYMENTS])]}


@pytest.mark.parametrize(
    ("named", "service", "minute", "is_blamed"),
    [
        (CANARY, "payments", -120, True),
        (CANARY, "search", -2, False),
        (WHOLE, "payments", -5, True),
        (WHOLE, "payments", -60, False),
        ({}, "payments", 5, False),
        ({}, "checkout", -2, False),
        ({"scopes": [{"service": "payments", "version": "1"}]}, "payments", -2, False),
    ],
)
def test_a_deploy_is_blamed_against_its_siblings_or_its_predecessor(
    named, service, minute, is_blamed
):
    given = [incident("errors", "payments", **named), *errors("checkout")]
    deploys = [Deployed(time(minute), "2", {"service": service})]
    [problem] = problems([*given, *(ended(each, 30) for each in given)], deploys, calls=CALLS)
    assert problem.causes[0].scope["service"] == "payments"
    assert [each.deploy is not None for each in problem.causes] == [is_blamed, False]


@pytest.mark.parametrize(("factor", "severity"), [(3, "critical"), (0.3, "warning")])
def test_a_warning_pages_if_it_is_a_new_version_that_is_worse(factor, severity):
    given = incident("errors", {"version": "2"}, factor=factor, severity="warning")
    [problem] = problems([given], [Deployed(time(-1), "2", {"service": "a"})])
    assert (problem.severity, problem.causes[0].scope["service"]) == (severity, "a")


def test_a_deploy_settles_a_tie():
    [problem] = problems(errors("a", "b", "c"), [Deployed(time(-1), "2", {"service": "b"})])
    assert problem.summary.startswith("Likely cause: b with 2, deployed at 23:59 UTC.")


def test_three_monitors_make_warnings_a_page():
    given = [incident(name, "a", n, **FAINT) for n, name in enumerate(("errors", "cpu", "latency"))]
    assert [each.severity for each in records(given)] == ["warning", "warning", "critical"]


@pytest.mark.parametrize(
    ("last", "severity"),
    [
        ({}, "warning"),
        ({"factor": 40}, "critical"),
        ({"reason": "limit"}, "critical"),
        ({"scope": "b"}, "critical"),
        ({"minute": 40 * 1440}, "critical"),
    ],
)
def test_a_place_that_is_often_odd_by_itself_needs_more_to_page(last, severity):
    earlier = [incident("cpu", "a", minute) for minute in (0, 100)]
    given = [*earlier, ended(earlier[0], 20), ended(earlier[1], 120)]
    found = problems([*given, incident("cpu", **{"scope": "a", "minute": 200} | last)])
    assert [each.severity for each in found] == ["critical", "critical", severity]


@pytest.mark.parametrize(
    ("outcomes", "outcome"),
    [
        (("recovered", "recovered"), "recovered"),
        (("new_normal", "recovered"), "new_normal"),
        (("not_a_fault", "not_a_fault"), "not_a_fault"),
        (("not_a_fault", "recovered"), "recovered"),
    ],
)
def test_it_ends_with_its_last_incident(outcomes, outcome):
    given = errors("db", "payments")
    first, last = records([*given, *map(ended, given, (20, 30), outcomes)], calls=CALLS)
    assert (first.state, last.state, last.outcome) == ("opened", "resolved", outcome)
    assert (last.started_at, last.ended_at) == (given[0].started_at, ended(given[1], 30).at)


def test_an_unknown_service_is_counted_and_named_once():
    given = [incident(name, "unheard-of") for name in ("errors", "cpu")]
    deploy = Deployed(time(-5), "2", {"service": "unheard-of"})
    _, book = join(settings(calls=CALLS), Labels(), [*given, *errors("db")], [deploy])
    assert book.skipped == {"unknown_service": 3}
    assert len(book.warnings) == 1 and "'unheard-of'" in book.warnings[0]


def test_a_learnt_graph_is_capped_until_old_calls_make_room():
    book = ProblemBook(settings(), Labels())
    for number in range(facts.MOST_CALLS + 5):
        book.learn(Call(time(0), f"client-{number}", "api"))
    book.learn(Call(time(9 * 1440), "a", "b"))
    assert book.skipped == {"over_cap": 5} and len(book.warnings) == 1
    book.take(errors("a", "b", minute=9 * 1440))
    assert len(book.open()) == 1
