"""The change alerts of the last hour, which Alertmanager must be sent again."""

from collections import deque
from datetime import UTC, datetime
from time import time
from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.kafka.topic_reader import Offsets, TopicReader
from shiftwatch_agents.notify.digest import Digest
from shiftwatch_agents.notify.forms import ALERT_LIFE, Form

_MOST_MESSAGES = 100
_MOST_BYTES = 4000  # Kafka takes 4,096 as an offset's metadata


class Posted(NamedTuple):
    """Enough to make a message again, as it was."""

    at: int  # in seconds since 1970
    starts: Offsets
    stops: Offsets


class FiringChanges:
    def __init__(self, app: str, form: Form) -> None:
        self._app, self._form = app, form
        self._messages = deque[tuple[Posted, list[object]]](maxlen=_MOST_MESSAGES)

    def add(self, posted: Posted, digest: Digest) -> None:
        if self._form.forgets:
            alerts = self._form.body(self._app, digest, datetime.fromtimestamp(posted.at, UTC))
            self._messages.append((posted, alerts))

    def alerts(self) -> list[object]:
        return [each for posted, alerts in self._messages if _fires(posted) for each in alerts]

    def metadata(self) -> str:
        """What `restore` needs; it is saved with the position."""
        posts = [posted for posted, _ in self._messages if _fires(posted)]
        while len(encoded := msgspec.json.encode(posts)) > _MOST_BYTES:
            del posts[0]
        return encoded.decode()

    async def restore(self, metadata: str, reader: TopicReader[ChangeRecord]) -> None:
        try:
            posts = msgspec.json.decode(metadata, type=list[Posted])
        except msgspec.DecodeError:  # a position that another tool set, or an earlier version
            return
        for posted in filter(_fires, posts):
            digest = Digest(self._form.most_kept)
            async for entries in reader.between(posted.starts, posted.stops):
                digest.add(entry.record for entry in entries)
            self.add(posted, digest)


def _fires(posted: Posted) -> bool:
    return time() < posted.at + ALERT_LIFE.total_seconds()
