"""What the counters make of the incident records that a task publishes."""

from types import SimpleNamespace

from shiftwatch_agents.config import load_config
from shiftwatch_agents.worker import topology
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.stages.incidents import IncidentStage
from tests.support import outages
from tests.support.services import incident
from tests.support.worker import write_config


def test_an_incident_counts_as_critical_once_whether_it_opens_so_or_rises(tmp_path):
    config = load_config(write_config(tmp_path, "localhost:1", "app", outages.monitors_for("in")))
    read = topology.inputs_of(config)[config.sums_topic("in")]
    context = SimpleNamespace(config=config, partition_counts={read.topic: 1})
    stage, outbox = IncidentStage(read, 0, context), Outbox()
    lives = {"mild": ["warning"] * 4, "clear": ["critical"] * 4}
    lives["rises"] = ["warning", "critical", "critical", "critical"]
    for name, severities in lives.items():
        steps = zip(["opened", "updated", "updated", "resolved"], severities, strict=True)
        stage._put([incident(name, state, severity=each) for state, each in steps], outbox)
    assert outbox.counts == {("incidents", "failures"): 3, ("critical_incidents", "failures"): 2}
