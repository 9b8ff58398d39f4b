"""The `text:` section of a mix monitor, which turns a text field into categories."""

import hashlib
from pathlib import Path
from typing import Literal

import msgspec

from shiftwatch import ShiftwatchError, text


class TextConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Either each topic's `keywords`, or the path of a saved `model`.

    The keywords of one text tend to share a topic, so a tracker that took each as news would
    raise false alarms. Hence a record gives one event, its main topic, unless `events` is "all".
    """

    keywords: dict[str, list[str]] | None = None
    model: str | None = None
    events: Literal["one", "all"] = "one"

    def __post_init__(self) -> None:
        if (self.keywords is None) == (self.model is None) or self.model == "":
            raise ValueError(
                "`text` takes exactly one of `keywords` (each topic's words)"
                " and `model` (the path of a saved model)"
            )
        if self.keywords is not None:
            text.keywords(self.keywords)  # its errors are ValueErrors


class Classifier:
    """Gives the events of one record's text, and keeps nothing between records.

    Attributes:
        fingerprint: Changes with the model, but not with its path or the order of its keywords.
    """

    def __init__(self, model: text.Model, events: Literal["one", "all"]) -> None:
        self._model, self._events = model, events
        self.fingerprint = hashlib.sha256(model.to_bytes() + events.encode()).hexdigest()[:16]

    def categories(self, text: str) -> list[str]:
        """The categories of one text: none, one or several."""
        if self._events == "all":
            return self._model.categories(text)
        topic = self._model.topic(text)
        return [] if topic is None else [topic]


def load_classifier(config: TextConfig, folder: Path) -> Classifier:
    """The classifier that `config` describes. A relative `model` lies in `folder`."""
    if config.model is None:
        return Classifier(text.keywords(config.keywords or {}), config.events)
    path = folder / config.model
    try:
        saved = path.read_bytes()
    except (OSError, ValueError) as error:
        raise ShiftwatchError(
            f"Cannot read the text model {path}: {getattr(error, 'strerror', error)}."
            " Set `text.model` to a saved model's path, counted from the config file's folder."
        ) from None
    try:
        return Classifier(text.load(saved), config.events)
    except ShiftwatchError as error:
        raise ShiftwatchError(f"Cannot use {path}. {error}") from None
