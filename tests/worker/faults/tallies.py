"""What a fault run's topics hold, against what they should."""

import json
from collections import Counter
from contextlib import suppress
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from shiftwatch_agents.engine.merge import wire
from tests.support import expected, outages
from tests.support.kafka import read_all
from tests.worker.faults.load import BUCKET_SECONDS, CLICKS, ORDERS, PAYMENTS

APP = "faults"
_CLICK_MONITORS = ("clicks", "clicks-merged")


class Tally(NamedTuple):
    expected: int
    lost: int
    repeated_or_wrong: int
    lost_by_kafka: int = 0
    examples: tuple = ()  # of what was lost, repeated or wrong

    @classmethod
    def of(cls, wanted, found, cut_off=()):
        """`cut_off` are records that were seen in the part of a log that Kafka then lost."""
        wanted, found, cut_off = (Counter(map(repr, each)) for each in (wanted, found, cut_off))
        missing = wanted - found
        ours, extra = missing - cut_off, found - wanted
        examples = (*_some("Lost", ours), *_some("Repeated or wrong", extra))
        return cls(wanted.total(), ours.total(), extra.total(), (missing - ours).total(), examples)

    @classmethod
    def of_table(cls, wanted, found, cut_off):
        """Of two dicts. A key may lack its last value only if `cut_off` has that very pair."""
        differing = {key for key in {*wanted, *found} if wanted.get(key) != found.get(key)}
        ours = differing - {key for key, value in cut_off if value == wanted.get(key)}
        lost = len(ours - found.keys())
        pairs = (f"{key} is {found.get(key)}, not {wanted.get(key)}" for key in sorted(ours))
        examples = _some("Wrong", pairs)
        return cls(len(wanted), lost, len(ours) - lost, len(differing) - len(ours), examples)

    @property
    def counts(self):
        return self.expected, self.lost, self.repeated_or_wrong, self.lost_by_kafka

    @property
    def is_clean(self):
        return not self.lost and not self.repeated_or_wrong


def _some(verdict, items):
    return tuple(f"{verdict}: {each}" for each in islice(items, 20))


def compare(brokers, config, monitors, havoc, load):
    """Stops the workers once they have caught up. Returns the number of events, and the tallies."""
    changes, estimates, bad, events = [], {}, [], {}
    for topic in (PAYMENTS, ORDERS):
        events[topic] = _read_input(brokers, topic, bad)
        estimates |= expected.replayed_estimates(config, events[topic], topic)
        for name in (name for name, monitor in monitors.items() if monitor["topic"] == topic):
            changes += expected.replayed_changes(config, events[topic], "--monitor", name)
    counts = load.counts({event["at"] for event in events[PAYMENTS]})
    clicks = read_all(brokers, CLICKS)
    copies = _copies(clicks), _copies([*clicks, *havoc.cut_off.get(CLICKS, ())])
    cut_off = {topic.removeprefix(f"{APP}."): each for topic, each in havoc.cut_off.items()}
    stale = [
        (message.key().decode(), json.loads(message.value() or "null"))
        for message in cut_off.get("estimates", ())
    ]
    stale_counts = [(key, each["events"]) for key, each in stale if each]
    unseen = _merged_keys(cut_off.get(f"{CLICKS}.repartition", ())) | {key for key, _ in stale}
    # One that only a dying leader had comes back with that leader, behind the workers' position.
    unseen |= {f"{monitor}/{key}" for monitor in _CLICK_MONITORS for key in load.unacknowledged}

    replayed = {
        topic: outages.replayed(config, events[PAYMENTS], f"--{topic}", "--monitor", "outages")
        for topic in ("incidents", "problems")
    }
    judged_until = events[PAYMENTS][-1]["at"] - 2 * BUCKET_SECONDS

    def tally(topic):
        messages = read_all(brokers, f"{APP}.{topic}"), cut_off.get(topic, ())
        published = ([json.loads(message.value()) for message in each] for each in messages)
        return Tally.of(
            *(_comparable(each, judged_until) for each in (replayed[topic], *published))
        )

    def tally_estimates():
        found = expected.published_estimates(brokers, APP)
        tracked = {
            key: each for key, each in found.items() if each["monitor"] not in _CLICK_MONITORS
        }
        counted = {
            key: each["events"] for key, each in found.items() if key.startswith("failures/")
        }
        sent = {f"failures/{key}": count for key, count in counts.items()}
        return {
            "estimates": Tally.of_table(estimates, tracked, stale),
            "keys, by the producer's counts": Tally.of_table(sent, counted, stale_counts),
            "clicks, each counted once": tally_clicks(found, *copies, load.clicks, unseen),
        }

    def has_caught_up():
        is_told = not any(tally(topic).lost for topic in replayed)
        return is_told and all(t.is_clean for t in tally_estimates().values())

    with suppress(TimeoutError):  # the tally will show what is missing
        havoc.workers[0].wait(has_caught_up, 180)
    for worker in havoc.workers:
        assert worker.url and worker.stop() == 0, worker.log
    lost_changes = [json.loads(message.value()) for message in cut_off.get("changes", ())]
    lost_rejects = map(expected.rejected_origin, cut_off.get("rejected", ()))
    return sum(map(len, events.values())), {
        "changes": Tally.of(changes, expected.published_changes(brokers, APP), lost_changes),
        **{topic: tally(topic) for topic in replayed},
        "rejected records": Tally.of(bad, expected.rejected_origins(brokers, APP), lost_rejects),
        **tally_estimates(),
    }


def _comparable(records, until):
    """A worker dates an unreadable record by its neighbour, which `replay`'s file lacks."""
    return [
        each
        for each in records
        if datetime.fromisoformat(each["at"]).timestamp() <= until
        and each.get("affected", [each])[0]["scopes"] != [{"records": "rejected"}]
    ]


def tally_clicks(estimates, left, seen, sent, cut_off):
    """`left` counts each click's records in the topic, and `seen` also those that Kafka lost.

    A record that Kafka lost may have been counted before that, but none more than once.
    """
    found = {key: each for key, each in estimates.items() if each["monitor"] in _CLICK_MONITORS}
    wanted = {f"{monitor}/{key}": left[key] for monitor in _CLICK_MONITORS for key in left}
    wrong = [
        each
        for each in found.values()
        if not 1 <= each["events"] <= max(seen[each["key"]], 1) or int(each["key"]) > sent
    ]
    missing = {key for key in wanted if key not in found or found[key]["events"] < wanted[key]}
    examples = (*_some("Lost", sorted(missing - cut_off)), *_some("Wrong", wrong))
    return Tally(len(wanted), len(missing - cut_off), len(wrong), len(missing & cut_off), examples)


def _copies(messages):
    """How many distinct records each key has. A cut log uses its offsets again."""
    places = {(m.key().decode(), m.partition(), m.offset(), m.leader_epoch()) for m in messages}
    return Counter(key for key, *_ in places)


def _merged_keys(messages):
    packs = (each for m in messages if isinstance(each := wire.decode(m.value()), wire.Pack))
    return {f"{pack.monitor}/{key}" for pack in packs for key in pack.events().keys.to_strings()}


def _read_input(brokers, topic, bad):
    """The committed events in time order. Adds the records that must be rejected to `bad`."""
    events = []
    for message in read_all(brokers, topic):
        value = message.value()
        if value.endswith(b"}"):
            events.append(json.loads(value))
        if b"lots" in value or not value.endswith(b"}"):
            bad.append((topic, message.partition(), message.offset(), value))
    return sorted(events, key=lambda event: event["at"])
