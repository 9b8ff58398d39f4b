"""What all text models share: one way to be asked, and one saved format."""

import json
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any

from shiftwatch._errors import InvalidInput
from shiftwatch._values import MAX_CATEGORY_LENGTH

FORMAT, VERSION = "shiftwatch.text", 1


class Model(ABC):
    """Gives the topics of a text. Make one with `keywords`, a `learn_` function or `load`."""

    @abstractmethod
    def categories(self, text: str) -> list[str]:
        """The events that `text` gives a mix, in order; possibly none. Nothing is remembered."""

    def topic(self, text: str) -> str | None:
        """The commonest of `categories`; in a tie the earliest. None if there are none."""
        counts = Counter(self.categories(text))
        return max(counts, key=counts.__getitem__, default=None)

    def to_bytes(self) -> bytes:
        """JSON for `load`, and for the file that a monitor's `text.model` names."""
        saved = {"format": FORMAT, "version": VERSION, **self._saved()}
        return json.dumps(saved, ensure_ascii=False).encode() + b"\n"

    @abstractmethod
    def _saved(self) -> dict[str, Any]:
        """The model's own fields, in an order that depends on its meaning alone."""


def as_topic(topic: Any) -> str:
    if isinstance(topic, str) and 0 < len(topic) <= MAX_CATEGORY_LENGTH and topic.isprintable():
        return str(topic)
    raise InvalidInput(
        f"Cannot use {topic!r:.60} as a topic."
        f" Name it with printable text of 1 to {MAX_CATEGORY_LENGTH} characters."
    )
