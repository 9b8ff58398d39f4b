"""The engine without a broker."""

from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.pipeline import Pipeline, fields_of
from tests.support.expected import batch_of


def monitor(name="m", **settings):
    return Monitor(name, MonitorConfig(**{"kind": "rate", "value": "v", "time": "at", **settings}))


class Run:
    """Feeds events to a pipeline, and keeps what comes out."""

    def __init__(self, *monitors):
        self.pipeline, self._fields = Pipeline(monitors), fields_of(monitors)
        self.trackers = self.pipeline.trackers[monitors[0].name]
        self.records, self.rejections = [], []

    def feed(self, events, batch_size=10**9):
        for start in range(0, len(events), batch_size):
            outcome = self.pipeline.process(batch_of(events[start:][:batch_size], self._fields))
            self.records += [output.record for output in outcome.outputs]
            self.rejections += outcome.rejections
        return self

    @property
    def estimates(self):
        return {each.key: each for each in self.trackers.estimates(self.trackers.index.all_rows())}
