"""Checks the labelled texts that a model is to learn from."""

from collections.abc import Iterable
from typing import Any

from shiftwatch._errors import InvalidInput
from shiftwatch.text._model import as_topic
from shiftwatch.text._words import words


def words_by_topic(texts: Iterable[str], topics: Iterable[str]) -> dict[str, list[list[str]]]:
    """For each topic, in alphabetical order, the words of each of its texts."""
    texts, topics = _as_list("texts", texts), _as_list("topics", topics)
    if len(texts) != len(topics):
        raise InvalidInput(
            f"There are {len(texts)} texts but {len(topics)} topics. Give one topic for each text."
        )
    grouped: dict[str, list[list[str]]] = {}
    for position, (text, topic) in enumerate(zip(texts, topics, strict=True)):
        try:
            grouped.setdefault(as_topic(topic), []).append(words(text))
        except InvalidInput as error:
            raise InvalidInput(f"Example {position} is unusable. {error}") from None
    if len(grouped) < 2:
        raise InvalidInput(
            f"Learning needs texts of at least two topics, but the topics are {list(grouped)}."
        )
    for topic, its_texts in grouped.items():
        if not any(its_texts):
            raise InvalidInput(f"The texts of {topic!r} hold no word. Add some, or drop the topic.")
    return dict(sorted(grouped.items()))


def _as_list(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InvalidInput(f"`{name}` must be a list, but it is {values!r:.60}.")
    return list(values)
