"""Records the topics that a release leaves: `python -m tests.worker.released.record CLONE`.

CLONE is a checkout of that release. A file that has been recorded never changes.
"""

import base64
import gzip
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition

from shiftwatch_agents.kafka.local import LocalKafka
from tests.support.kafka import create_topic, produce, read_all
from tests.support.shops import keyed, monitors_for, payments
from tests.support.worker import Worker, write_config

SAVED, PUBLISHED, ALL = 1000, 2400, 3600  # events
EVENTS = list(islice(payments(2, shops=3), ALL))
ENDS = ("changes", "estimates", "in.changelog", "in.repartition", "in.repartition.changelog")
# Methods from papers, whose results no later version changes.
FIXED = {"adwin": {"method": "adwin"}, "adwin-merged": {"method": "adwin", "key": "key"}}


def monitors(topic):
    usual = monitors_for(topic)
    return usual | {name: usual["failures"] | settings for name, settings in FIXED.items()}


def _leave_topics(brokers, folder, clone, app):
    """The app `stopped` ends cleanly. The app `killed` dies with outputs past its checkpoint."""
    timing = {"checkpoint_every": "1h", "merge_wait": "200ms"}
    config = write_config(folder, brokers, app, monitors("in"), worker=timing)
    packages = os.pathsep.join(str(clone / part) for part in ("estimators", "agents"))
    for start, stop in ((0, SAVED), (SAVED, PUBLISHED)):
        produce(brokers, "in", keyed(EVENTS[start:stop]))
        with Worker(config, env=os.environ | {"PYTHONPATH": packages}) as worker:
            worker.tracked(len(monitors("in")) * (stop - start))
            time.sleep(2)
            worker.stop(signal.SIGKILL if start and app == "killed" else signal.SIGTERM)


def _recorded(clone, app):
    def text(raw):
        return None if raw is None else base64.b64encode(raw).decode()

    with tempfile.TemporaryDirectory() as folder, LocalKafka() as kafka:
        create_topic(kafka.brokers, "in", 1)
        _leave_topics(kafka.brokers, folder, clone, app)
        found = {end: read_all(kafka.brokers, f"{app}.{end}") for end in ENDS}
        read = [TopicPartition(topic, 0) for topic in ("in", f"{app}.in.repartition")]
        with closing(Consumer({"bootstrap.servers": kafka.brokers, "group.id": app})) as consumer:
            offsets = [[at.offset, at.metadata] for at in consumer.committed(read, 60)]
    topics = {e: [[m.offset(), text(m.key()), text(m.value())] for m in found[e]] for e in ENDS}
    return {"topics": topics, "offsets": offsets}


if __name__ == "__main__":
    clone = Path(sys.argv[1]).absolute()
    commit = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=clone, text=True)
    apps = {app: _recorded(clone, app) for app in ("stopped", "killed")}
    file = Path(__file__).with_name(f"{commit.strip()}.json.gz")
    file.write_bytes(gzip.compress(json.dumps(apps).encode(), mtime=0))
