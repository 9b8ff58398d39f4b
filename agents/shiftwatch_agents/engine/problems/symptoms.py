"""What an incident says of each of its scopes, given the calls and the deploys of one moment."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from shiftwatch_agents.engine.columns.times import DAY, MINUTE, time_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord, Part, Piece, Scope, Value
from shiftwatch_agents.engine.kinds import kind_named
from shiftwatch_agents.engine.problems.facts import CallGraph, Deployed, Facts
from shiftwatch_agents.engine.problems.ranking import Place, Sign, rank
from shiftwatch_agents.engine.problems.settings import ProblemSettings

_LARGEST_FACTOR = 1000  # a departure from 0 counts as this
_STOPPED = 0.1  # of the usual traffic
_JUST_BEFORE, _JUST_BEFORE_BUCKETS = 15 * MINUTE, 2  # a deploy, before an onset
_CANARY_LASTS = DAY


@dataclass(frozen=True, kw_only=True)
class Symptom(Sign):
    """A sign, with all that is needed to tell of it."""

    incident: IncidentRecord
    topic: str
    observed: Value
    expected: Value
    deploy: Deployed | None


def reach_of(bucket: int) -> int:
    """How long one fault may take to show in another place."""
    return max(30 * MINUTE, 6 * bucket)


def moved_most(observed: dict[str, float], expected: dict[str, float]) -> str:
    """The category of a mix that has grown."""
    return max(observed, key=lambda name: observed[name] - expected.get(name, 0))


def factor_of(observed: Value, expected: Value, is_share: bool) -> float:
    """Between the two, whichever is larger. For a share, of the rarer outcome."""
    if isinstance(observed, dict) and isinstance(expected, dict):
        moved = moved_most(observed, expected)
        observed, expected = observed[moved], expected.get(moved, 0.0)
    factor: float = _LARGEST_FACTOR
    if isinstance(observed, float | int) and isinstance(expected, float | int):
        pair = (1 - observed, 1 - expected) if is_share and expected > 0.5 else (observed, expected)
        if least := min(map(abs, pair)):
            factor = min(1 + abs(observed - expected) / least, factor)
    return factor


class Moment:
    """The facts that were known at `time`."""

    def __init__(self, settings: ProblemSettings, facts: Facts, time: int) -> None:
        self.time, self._settings, self._facts = time, settings, facts
        self.graph = CallGraph(settings.calls, facts.calls_before(time))
        self._known: dict[tuple[str, str, str], list[Symptom]] = {}

    def rank(self, incidents: Iterable[IncidentRecord]) -> list[Place[Symptom]]:
        """The places of these incidents, the likeliest cause first."""
        return rank((each for record in incidents for each in self.symptoms(record)), self.graph)

    def symptoms(self, incident: IncidentRecord) -> list[Symptom]:
        """At least one."""
        if (key := (incident.id, incident.at, incident.summary)) not in self._known:
            self._known[key] = self._symptoms(incident)
        return self._known[key]

    def _symptoms(self, incident: IncidentRecord) -> list[Symptom]:
        monitor, kind = self._settings.monitors.get(incident.monitor), kind_named(incident.kind)
        bucket = monitor.incidents.bucket if monitor and monitor.incidents else MINUTE
        onset, found = time_of(incident.started_at), []
        is_lighter = not kind.is_share and incident.direction == "down"
        # A release that starts while it is open is rather the cure.
        latest = min(onset + (_JUST_BEFORE_BUCKETS + 1) * bucket, time_of(incident.opened_at))
        deploys = self._facts.deploys_between(onset - _CANARY_LASTS, latest)[::-1]
        earliest = onset - max(_JUST_BEFORE, _JUST_BEFORE_BUCKETS * bucket)
        for place in self._places(incident):
            scope, observed, expected = place.scope, place.observed, place.expected
            versions = [value for field, value in scope.items() if self._settings.is_version(field)]
            if versions:
                deploy = next(
                    (d for d in deploys if d.name in versions and _agrees(scope, d)), None
                )
            else:
                recent = (each for each in deploys if each.time >= earliest)
                deploy = next((each for each in recent if is_deployed_to(scope, each)), None)
            if versions and deploy and not {*deploy.scope.values()} & {*scope.values()}:
                scope = deploy.scope | scope
            found.append(
                Symptom(
                    scope=scope,
                    service=self.graph.service_of(scope),
                    factor=factor_of(observed, expected, kind.is_share),
                    is_clear=incident.severity == "critical",
                    is_echo=(kind.is_total or is_lighter) and incident.reason != "limit",
                    has_stopped=kind.is_total and _has_stopped(observed, expected),
                    is_new_version=bool(versions and deploy),
                    follows_deploy=deploy is not None,
                    onset=onset,
                    bucket=bucket,
                    incident=incident,
                    topic=monitor.config.topic if monitor else "",
                    observed=observed,
                    expected=expected,
                    deploy=deploy,
                )
            )
        return found

    def _places(self, incident: IncidentRecord) -> Iterator[Piece]:
        """Its scopes, by their services. A version that has no siblings says nothing."""
        scopes, whole = incident.scopes or [{}], Part(incident.observed, incident.expected)
        # Only a graph can tell which service's traffic the others follow.
        is_telling = self.graph.services or not kind_named(incident.kind).is_total
        for scope, part in zip(scopes, incident.parts or [whole] * len(scopes), strict=True):
            services = [each for each in part.made_of if self._services(each.scope)]
            rest = {k: v for k, v in scope.items() if not self._settings.is_version(k)}
            if services and (scope or is_telling) and (len(services) == 1 or not rest):
                yield from (replace(each, scope=each.scope | rest) for each in services)
            else:
                own = whole if part.observed is None else part
                yield Piece(self._services(part.within) | scope, own.observed, own.expected)

    def _services(self, scope: Scope) -> Scope:
        fields = self._settings.service_fields
        return {k: v for k, v in scope.items() if k in fields or v in self.graph.services}


def _has_stopped(observed: Value, expected: Value) -> bool:
    if isinstance(observed, float) and isinstance(expected, float):
        return observed < _STOPPED * expected
    return False


def _agrees(scope: Scope, deploy: Deployed) -> bool:
    """Two services may have versions of one name."""
    return all(scope.get(field, value) == value for field, value in deploy.scope.items())


def is_deployed_to(scope: Scope, deploy: Deployed) -> bool:
    """By values alone, since topics name their fields differently."""
    values = set(deploy.scope.values())
    if not values or values <= set(scope.values()):
        return True
    return bool(scope) and scope.items() <= deploy.scope.items()
