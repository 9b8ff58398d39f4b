"""Keyword lists: each keyword in a text is one event of its topic."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from shiftwatch._errors import InvalidInput
from shiftwatch._options import Number
from shiftwatch.text._examples import words_by_topic
from shiftwatch.text._model import Model, as_topic
from shiftwatch.text._words import words

Phrase = tuple[str, ...]

_COUNT = Number(1, low=1, whole=True)


def keywords(lists: Mapping[str, Iterable[str]]) -> Model:
    """A model from each topic's keywords.

    Case and punctuation do not matter. A keyword may have several words; the longest match wins.

    >>> model = keywords({"delivery": ["late"], "billing": ["late fee"]})
    >>> model.categories("It came late, and I paid the late-fee. Later!")
    ['delivery', 'billing']
    """
    if not isinstance(lists, Mapping) or not lists:
        raise InvalidInput(
            f"Keywords must map each topic to its words, as in {{billing: [refund, invoice]}},"
            f" but they are {lists!r:.60}."
        )
    topic_of: dict[Phrase, str] = {}
    for name, listed in lists.items():
        topic = as_topic(name)
        for phrase in _phrases(topic, listed):
            if topic_of.setdefault(phrase, topic) != topic:
                raise InvalidInput(
                    f"The keyword {' '.join(phrase)!r} is listed for both {topic_of[phrase]!r} and"
                    f" {topic!r}, but an event has one topic. Remove it from one list."
                )
    return _Keywords(topic_of)


def learn_keywords(
    texts: Iterable[str], topics: Iterable[str], *, per_topic: int = 200, min_texts: int = 5
) -> Model:
    """Keyword lists of the words with the highest pointwise mutual information with each topic.

    Args:
        texts: The examples.
        topics: Each example's topic.
        per_topic: The longest list. Longer lists give more events, and more wrong ones.
        min_texts: A keyword occurs in at least this many of its topic's texts.

    >>> texts = ["the refund is late", "the refund came", "the password is lost", "a new password"]
    >>> model = learn_keywords(texts, ["billing"] * 2 + ["login"] * 2, min_texts=2)
    >>> model.categories("Which password do I need for my refund?")
    ['login', 'billing']
    """
    _COUNT.check("per_topic", per_topic)
    _COUNT.check("min_texts", min_texts)
    # A word counts once a text, or a name that one text repeats would pass for a keyword.
    counts = {
        topic: Counter(word for text in its_texts for word in set(text))
        for topic, its_texts in words_by_topic(texts, topics).items()
    }
    totals = {topic: count.total() for topic, count in counts.items()}
    overall = sum(counts.values(), Counter[str]())
    lists = {}
    for topic, count in counts.items():
        prior = totals[topic] / sum(totals.values())
        # The information is log(P(topic | word) / P(topic)). A few imagined uses in the usual
        # proportions rank a common word of the topic above a rare one that is pure by luck.
        lift = {
            word: (uses / prior + min_texts) / (overall[word] + min_texts)
            for word, uses in count.items()
            if uses >= min_texts and _is_commonest_in(topic, word, counts, totals)
        }
        if not lift:
            raise InvalidInput(
                f"No word sets {topic!r} apart in {min_texts} or more of its texts."
                " Give it more texts, or lower `min_texts`."
            )
        lists[topic] = sorted(sorted(lift), key=lift.__getitem__, reverse=True)[: int(per_topic)]
    return _Keywords({(word,): topic for topic, listed in lists.items() for word in listed})


def _is_commonest_in(
    topic: str, word: str, counts: Mapping[str, Counter[str]], totals: Mapping[str, int]
) -> bool:
    """Over twice as common as in any other topic, so that "the" never fills up a short list."""
    share = counts[topic][word] / totals[topic]
    others = (counts[other][word] / totals[other] for other in counts if other != topic)
    return share > 2 * max(others)


def _phrases(topic: str, listed: Any) -> list[Phrase]:
    is_list = isinstance(listed, Iterable) and not isinstance(listed, str | Mapping)
    given = list(listed) if is_list else []
    if not given:
        raise InvalidInput(
            f"Topic {topic!r} needs a list of one or more keywords, but has {listed!r:.60}."
        )
    for keyword in given:
        if not isinstance(keyword, str) or not words(keyword):
            raise InvalidInput(
                f"The keyword {keyword!r:.60} of {topic!r} could never match."
                " A keyword is text with at least one letter or digit."
            )
    return [tuple(words(keyword)) for keyword in given]


class _Keywords(Model):
    def __init__(self, topic_of: dict[Phrase, str]) -> None:
        self._topic_of = topic_of
        self._lengths: dict[str, list[int]] = {}  # of the keywords that start with a word
        for length, first in sorted({(len(p), p[0]) for p in topic_of}, reverse=True):
            self._lengths.setdefault(first, []).append(length)

    def categories(self, text: str) -> list[str]:
        found, free_from, all_words = [], 0, words(text)
        for at, word in enumerate(all_words):
            if word in self._lengths and at >= free_from:
                for length in self._lengths[word]:
                    if topic := self._topic_of.get(tuple(all_words[at : at + length])):
                        found.append(topic)
                        free_from = at + length
                        break
        return found

    def _saved(self) -> dict[str, Any]:
        lists: dict[str, list[str]] = {}
        for topic, phrase in sorted((topic, phrase) for phrase, topic in self._topic_of.items()):
            lists.setdefault(topic, []).append(" ".join(phrase))
        return {"keywords": lists}
