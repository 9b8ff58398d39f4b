"""Multinomial ridge regression: each batch of words is one event of its likeliest topic."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from shiftwatch._errors import InvalidInput
from shiftwatch._options import Number
from shiftwatch.text._examples import words_by_topic
from shiftwatch.text._model import Model, as_topic
from shiftwatch.text._words import words

_COUNT = Number(1, low=1, whole=True)
_RIDGE = Number(1, low=0, exclusive=True)
# Weights are saved, and added, as whole millionths: sums are then exact on every machine.
_UNIT = 1_000_000
_MAX_WEIGHT = 10_000 * _UNIT


def learn_regression(
    texts: Iterable[str],
    topics: Iterable[str],
    *,
    batch: int = 20,
    ridge: float = 1.0,
    min_texts: int = 2,
) -> Model:
    """A multinomial ridge regression of the topic on the word counts of a batch.

    Args:
        texts: The examples.
        topics: Each example's topic.
        batch: Words per event. Larger batches give fewer events, and surer ones.
        ridge: The penalty on squared weights. Raise it for few or noisy examples.
        min_texts: Words in fewer texts are left out, which keeps the model small.

    >>> texts = ["the refund is late", "the refund came", "the password is lost", "a new password"]
    >>> model = learn_regression(texts, ["billing"] * 2 + ["login"] * 2, batch=4)
    >>> model.categories("Where is my refund? My password is wrong.")
    ['billing', 'login']
    """
    _COUNT.check("batch", batch)
    _COUNT.check("min_texts", min_texts)
    _RIDGE.check("ridge", ridge)
    grouped = words_by_topic(texts, topics)
    uses = Counter(word for group in grouped.values() for text in group for word in set(text))
    vocabulary = sorted(word for word, count in uses.items() if count >= min_texts)
    if not vocabulary:
        raise InvalidInput(
            f"No word occurs in {min_texts} or more texts. Give more texts, or lower `min_texts`."
        )
    column_of = {word: column for column, word in enumerate(vocabulary)}
    examples, labels = [], []
    for label, group in enumerate(grouped.values()):
        for part in (part for text in group for part in _batches(text, int(batch))):
            examples.append([column_of[word] for word in part if word in column_of])
            labels.append(label)
    fitted = _fit(examples, np.array(labels), len(vocabulary), float(ridge))
    whole = np.rint(fitted * _UNIT).astype(np.int64)
    return _Regression(list(grouped), int(batch), vocabulary, whole[:-1], whole[-1])


def _batches(all_words: list[str], size: int) -> list[list[str]]:
    """Equal parts of about `size` words, so that no remainder is lost or judged alone."""
    if not all_words:
        return []
    parts = max(1, (2 * len(all_words) + size) // (2 * size))
    edges = (part * len(all_words) // parts for part in range(parts + 1))
    return [all_words[start:end] for start, end in pairwise(edges)]


def _fit(examples: list[list[int]], labels: np.ndarray, width: int, ridge: float) -> np.ndarray:
    """One row of weights for each word, then a row of intercepts, which are not penalised."""
    # A worker only classifies, and should not wait for these imports.
    from scipy import optimize, sparse, special

    columns = np.concatenate([[*example, width] for example in examples])
    rows = np.repeat(np.arange(len(examples)), [len(example) + 1 for example in examples])
    counts = sparse.csr_array((np.ones(len(rows)), (rows, columns)))
    truth = np.eye(labels.max() + 1)[labels]
    penalty = np.append(np.full(width, ridge), 0.0)[:, None]
    # Common words curve the loss thousands of times more than rare ones; rescaling evens it out.
    scale = 1 / np.sqrt(0.1 * counts.power(2).sum(axis=0)[:, None] + penalty)

    def loss_and_slope(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        weights = scaled.reshape(width + 1, -1) * scale
        log_shares = special.log_softmax(counts @ weights, axis=1)
        loss = (penalty * weights**2).sum() / 2 - (truth * log_shares).sum()
        slope = counts.T @ (np.exp(log_shares) - truth) + penalty * weights
        return loss, (slope * scale).ravel()

    start = np.zeros((width + 1) * truth.shape[1])
    best = optimize.minimize(loss_and_slope, start, jac=True, method="L-BFGS-B")
    return np.asarray(best.x).reshape(width + 1, -1) * scale


def restore_regression(saved: Any) -> Model:
    fields = {"topics", "batch", "intercepts", "weights"}
    if not isinstance(saved, dict) or set(saved) != fields:
        raise InvalidInput(f"A regression has the fields {', '.join(sorted(fields))}.")
    topics, weights = saved["topics"], saved["weights"]
    if not (isinstance(topics, list) and topics and isinstance(weights, dict) and weights):
        raise InvalidInput("A regression needs a list of topics, and weights for some words.")
    _COUNT.check("batch", saved["batch"])
    rows = [*weights.values(), saved["intercepts"]]
    for row in rows:
        fits = isinstance(row, list) and len(row) == len(topics)
        if not fits or not all(type(w) is int and abs(w) <= _MAX_WEIGHT for w in row):
            raise InvalidInput(
                f"Expected a weight in whole millionths for each of {len(topics)} topics,"
                f" but found {row!r:.60}."
            )
    whole = np.array(rows, np.int64)
    names = [as_topic(topic) for topic in topics]
    return _Regression(names, int(saved["batch"]), list(weights), whole[:-1], whole[-1])


class _Regression(Model):
    def __init__(
        self,
        topics: list[str],
        batch: int,
        vocabulary: list[str],
        weights: np.ndarray,
        intercepts: np.ndarray,
    ) -> None:
        self._topics, self._batch = topics, batch
        self._row_of = {word: row for row, word in enumerate(vocabulary)}
        self._weights, self._intercepts = weights, intercepts

    def categories(self, text: str) -> list[str]:
        found, row_of = [], self._row_of
        for part in _batches(words(text), self._batch):
            # Without a known word, the intercepts alone would vote for the largest topic.
            if rows := [row_of[word] for word in part if word in row_of]:
                scores = self._weights.take(rows, axis=0).sum(axis=0) + self._intercepts
                found.append(self._topics[scores.argmax()])
        return found

    def _saved(self) -> dict[str, Any]:
        regression = {
            "topics": self._topics,
            "batch": self._batch,
            "intercepts": self._intercepts.tolist(),
            "weights": dict(sorted(zip(self._row_of, self._weights.tolist(), strict=True))),
        }
        return {"regression": regression}
