"""Whether a problem is worth a page.

| It is critical if                    | Unless                                               |
|--------------------------------------|------------------------------------------------------|
| three monitors have incidents in it  | those are faint drifts                               |
| it breaks a limit                    |                                                      |
| a new version is worse than the rest |                                                      |
| one of its incidents is critical     | that is alone, and like others there that were alone |

So a place that is often odd with nothing else amiss needs a witness, or a far larger fault.
"""

from collections.abc import Sequence

import msgspec

from shiftwatch_agents.engine.bucketing.blindness import cause_of
from shiftwatch_agents.engine.columns.times import time_of
from shiftwatch_agents.engine.problems.settings import ProblemSettings
from shiftwatch_agents.engine.problems.symptoms import Symptom, reach_of

_AGREEMENT = 3  # monitors
_OFTEN = 2  # times within the monitor's `false_alarm_every`
_FAR_LARGER = 2.5
_KEPT, _MOST_PLACES = 8, 2000  # incidents of a place; places


class Noise(msgspec.Struct):
    """The incidents that nothing bore out."""

    lone: dict[bytes, list[tuple[int, float]]] = {}  # by monitor and scope: each one's end and size

    def is_critical(self, symptoms: Sequence[Symptom], settings: ProblemSettings, now: int) -> bool:
        """Takes those of a problem's open incidents."""
        if _monitors([each for each in symptoms if _is_witness(each)]) >= _AGREEMENT:
            return True
        if any(map(_is_worse_version, symptoms)):
            return True
        # With few monitors, there may be none that could agree.
        is_confirmed = len(settings.monitors) < _AGREEMENT or not _is_lone(symptoms)
        return any(
            each.is_clear and (is_confirmed or not self._is_usual(each, settings, now))
            for each in symptoms
        )

    def learn(self, symptoms: Sequence[Symptom], now: int) -> None:
        """Takes those of a problem that has ended."""
        for each in symptoms if _is_lone(symptoms) else ():
            former = self.lone.pop(_key(each), [])
            self.lone[_key(each)] = [*former, (now, each.factor - 1)][-_KEPT:]
        for key in list(self.lone)[:-_MOST_PLACES]:
            del self.lone[key]

    def _is_usual(self, symptom: Symptom, settings: ProblemSettings, now: int) -> bool:
        incident = symptom.incident
        monitor = settings.monitors.get(incident.monitor)
        if incident.reason == "limit" or cause_of(incident) or symptom.deploy:
            return False
        memory = monitor.incidents.false_alarm_every if monitor and monitor.incidents else 0
        sizes = [size for end, size in self.lone.get(_key(symptom), ()) if now - end < memory]
        return len(sizes) >= _OFTEN and symptom.factor - 1 <= _FAR_LARGER * max(sizes)


def _is_worse_version(symptom: Symptom) -> bool:
    """A share that falls may as well be a fix."""
    return symptom.is_new_version and not symptom.is_echo and symptom.incident.direction != "down"


def _is_witness(symptom: Symptom) -> bool:
    """A faint drift has no onset, so it is no surprise that others are odd meanwhile."""
    took = time_of(symptom.incident.opened_at) - symptom.onset
    return symptom.is_clear or took <= reach_of(symptom.bucket)


def _monitors(symptoms: Sequence[Symptom]) -> int:
    return len({each.incident.monitor for each in symptoms})


def _is_lone(symptoms: Sequence[Symptom]) -> bool:
    places = {frozenset(each.scope.items()) for each in symptoms}
    return len(places) == 1 and _monitors(symptoms) < _AGREEMENT


def _key(symptom: Symptom) -> bytes:
    return msgspec.json.encode([symptom.incident.monitor, symptom.scope], order="sorted")
