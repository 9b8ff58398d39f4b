"""An app whose output topics a test fills by hand, and its `shiftwatch tail`."""

import itertools
import json
import os

import msgspec
from click.testing import CliRunner

from shiftwatch_agents.commands.cli import main
from tests.support.kafka import produce
from tests.support.services import Process, shiftwatch

ROUTING_KEY = "r0ut1ng" + "k" * 25
# A release without severities saved this: it had posted "a" and "b", but not an update of "b".
RELEASED = '{"told":["QzkRxusN"],"owed":["oSDQrVDx"],"is_cut":false}'
MONITORS = {
    "failures": {"topic": "payments", "kind": "rate", "incidents": {"by": "country"}},
    "refunds": {"topic": "payments", "kind": "rate"},
    "orders": {"topic": "payments", "kind": "volume"},
}


class App:
    def __init__(self, brokers, name, folder, of="changes"):
        self.brokers, self.name, self.topic = brokers, name, f"{name}.{of}"
        self.config = folder / "app.yml"
        self.configure()
        self._flags = () if of == "changes" else (f"--{of}",)
        self._stems = (folder / f"tail{number}" for number in itertools.count())

    def configure(self, **sections):
        settings = {"app": self.name, "kafka": {"brokers": self.brokers}, "monitors": MONITORS}
        self.config.write_text(json.dumps(settings | sections))

    def publish(self, records):
        as_json = (msgspec.to_builtins(r) if isinstance(r, msgspec.Struct) else r for r in records)
        produce(self.brokers, self.topic, as_json)

    def tail(self, *flags, hook=""):
        """Run to the topic's end."""
        flags += self._flags + (("--webhook-env", "HOOK") if hook else ())
        secrets = {"HOOK": hook, "KEY": ROUTING_KEY}
        return CliRunner().invoke(main, ["tail", str(self.config), "--exit", *flags], env=secrets)

    def follow(self, *flags, hook=""):
        flags += self._flags + (("--webhook-env", "HOOK", "--gather", "500ms") if hook else ())
        secrets = {"HOOK": hook, "KEY": ROUTING_KEY}
        command = shiftwatch("tail", self.config, *flags)
        return Process(command, next(self._stems), env=os.environ | secrets)
