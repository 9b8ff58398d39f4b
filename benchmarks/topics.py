"""Topic tracking on the BBC news articles: `python do bench topics FOLDER`.

Each half of the articles is judged by the models and options that the other half chose.
"""

import argparse
import csv
import gzip
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import shiftwatch
from shiftwatch import text
from shiftwatch.text._words import words

LEARNERS: dict[str, Callable[..., text.Model]] = {
    "keywords": text.learn_keywords,
    "regression": text.learn_regression,
}
RUN = 10  # articles on one topic in a row
ORDERS = 5  # of those runs; on one alone, a setting that often sticks may win by luck
RETENTIONS = [0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98]
ALPHAS = [1e-2, 1e-3, 1e-4, 1e-6]
BUDGETS: dict[str, list[Any]] = {"false_alarm_every": [300, 3000, 100_000]}
GRIDS: dict[str, dict[str, list[Any]]] = {
    "auto": {},
    "jump": {"retention": RETENTIONS, "alpha": ALPHAS},
    "slwe": {"retention": RETENTIONS},
    "adwin": {"delta": [0.002, 0.05, 0.3, 0.9], "test_every": [1]},
    "ecdd": {"retention": [0.8, 0.9, 0.95], **BUDGETS},
}
# Hammer and Yazidi's Tables 3 and 4, on Norwegian news: keywords, then regression.
PAPER: dict[tuple[str, str], tuple[float, float] | None] = {
    ("mix", "auto"): None,
    ("mix", "jump"): (0.039, 0.036),
    ("mix", "slwe"): (0.056, 0.057),
    ("mix", "hotelling"): (0.065, 0.041),
    ("rate", "auto"): None,
    ("rate", "jump"): (0.064, 0.035),
    ("rate", "slwe"): (0.077, 0.071),
    ("rate", "adwin"): (0.238, 0.322),
    ("rate", "fisher"): (0.068, 0.109),
    ("rate", "ecdd"): (0.068, 0.070),
    ("rate", "student"): (0.076, 0.043),
    ("rate", "mann_whitney"): (0.062, 0.036),
    ("rate", "lepage"): (0.162, 0.119),
    ("rate", "kolmogorov_smirnov"): (0.177, 0.133),
    ("rate", "cramer_von_mises"): (0.181, 0.137),
}
# The paper's two-topic case sets the EU and the economy against the rest.
SERIOUS = ("business", "politics")


class Article(NamedTuple):
    topic: str
    title: str
    text: str


class Judged(NamedTuple):
    """An article, as a model that has never met it sees it."""

    topic: str
    main: str | None
    events: list[str]


def read_articles(path: Path) -> list[Article]:
    with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
        return [Article(row["topic"], row["title"], row["text"]) for row in csv.DictReader(file)]


def without_duplicates(articles: list[Article]) -> list[Article]:
    """Also without revised copies, which keep the headline or the opening of the original."""
    seen: set[tuple[str, ...]] = set()
    kept = []
    for article in articles:
        marks = {tuple(words(article.title)), tuple(words(article.text)[:30])}
        if not marks & seen:
            kept.append(article)
        seen |= marks
    return kept


def judge(learn: Callable[..., text.Model], articles: list[Article]) -> list[list[Judged]]:
    """Two halves, each judged by a model that learnt from the other alone."""
    halves, judged = (articles[::2], articles[1::2]), []
    for test, training in (halves, halves[::-1]):
        model = learn([a.text for a in training], [a.topic for a in training])
        judged.append(
            [Judged(a.topic, model.topic(a.text), model.categories(a.text)) for a in test]
        )
    return judged


def in_runs(half: list[Judged], seed: int) -> list[list[str]]:
    """The events of a feed that stays with each topic for `RUN` articles."""
    runs = []
    for topic in sorted({article.topic for article in half}):
        own = [article.events for article in half if article.topic == topic]
        runs += [[e for each in own[at : at + RUN] for e in each] for at in range(0, len(own), RUN)]
    return [runs[at] for at in np.random.default_rng(seed).permutation(len(runs))]


def tracking_errors(
    runs: list[list[str]], kind: str, method: str, grid: list[dict[str, Any]]
) -> Iterator[float]:
    """For each setting, the mean distance from the shares that each run turns out to have."""
    topics, codes = np.unique([event for run in runs for event in run], return_inverse=True)
    shares = [[run.count(topic) / len(run) for topic in topics.tolist()] for run in runs]
    offline = np.repeat(shares, [len(run) for run in runs], axis=0)
    for options in grid:
        trace = shiftwatch.tracker(kind, method, **options).run(codes)
        expected = offline[:, np.array(trace.categories)] if kind == "mix" else offline[:, 1]
        yield float(np.abs(trace.estimates - expected).mean())


def tuned_error(halves: list[list[Judged]], kind: str, method: str) -> float:
    choices = GRIDS.get(method, BUDGETS)
    grid = [dict(zip(choices, row, strict=True)) for row in product(*choices.values())]
    errors = np.zeros((2, len(grid)))
    for (at, half), seed in product(enumerate(halves), range(ORDERS)):
        errors[at] += np.array([*tracking_errors(in_runs(half, seed), kind, method, grid)]) / ORDERS
    return float(errors[[0, 1], errors[::-1].argmin(axis=1)].mean())


def as_two_topics(articles: list[Article]) -> list[Article]:
    return [a._replace(topic="serious" if a.topic in SERIOUS else "light") for a in articles]


def monitor_rows(articles: list[Judged], trials: int = 20) -> Iterator[tuple[str, float, int]]:
    """Changes that `auto` reports in a steady shuffle, and when sport then surges."""
    sport = [article for article in articles if article.topic == "sport"]
    for mode in ("one", "all"):
        false_alarms = found = 0
        for rng in map(np.random.default_rng, range(trials)):
            tracker = shiftwatch.tracker("mix")
            surge = [
                sport[rng.integers(len(sport))] if rng.random() < 0.3 else articles[at]
                for at in rng.permutation(len(articles))[:500]
            ]
            for part in ([articles[at] for at in rng.permutation(len(articles))], surge):
                events = [e for a in part for e in ([a.main] if mode == "one" else a.events) if e]
                changes = tracker.run(events).changes
                if part is surge:
                    found += any("sport" in change.moved for change in changes)
                else:
                    false_alarms += len(changes)
        yield mode, false_alarms / trials, round(100 * found / trials)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="bench topics", description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder that holds bbc_news.csv.gz")
    path = parser.parse_args(argv).folder / "bbc_news.csv.gz"
    if not path.is_file():
        parser.error(f"{path} is missing. docs/guides/text.md says where to get it.")
    everything = read_articles(path)
    articles = without_duplicates(everything)
    articles = [articles[at] for at in np.random.default_rng(0).permutation(len(articles))]
    print(f"{len(articles)} articles, after dropping {len(everything) - len(articles)} copies\n")
    judged = {("mix", name): judge(learn, articles) for name, learn in LEARNERS.items()}
    for name, learn in LEARNERS.items():
        judged["rate", name] = judge(learn, as_two_topics(articles))

    print(f"{'Model':12}{'Articles right':>16}{'Events right':>14}{'Events each':>13}")
    for name in LEARNERS:
        both = [article for half in judged["mix", name] for article in half]
        events = [event == article.topic for article in both for event in article.events]
        right = np.mean([article.main == article.topic for article in both])
        print(f"{name:12}{right:16.1%}{np.mean(events):14.1%}{len(events) / len(both):13.1f}")

    print(f"\n{'Tracking error':30}{'Keywords':>10}{'Paper':>7}{'Regression':>12}{'Paper':>7}")
    for (kind, method), paper in PAPER.items():
        ours = [tuned_error(judged[kind, name], kind, method) for name in LEARNERS]
        theirs = [f"{value:.3f}" for value in paper] if paper else ["", ""]
        label = f"{5 if kind == 'mix' else 2} topics, {method}"
        print(f"{label:30}{ours[0]:10.3f}{theirs[0]:>7}{ours[1]:12.3f}{theirs[1]:>7}", flush=True)

    print(f"\n{'Monitor':26}{'False alarms a pass':>20}{'Surges found':>14}")
    for name in LEARNERS:
        both = [article for half in judged["mix", name] for article in half]
        for mode, false_alarms, found in monitor_rows(both):
            print(f"{f'{name}, events: {mode}':26}{false_alarms:20.2f}{found:13}%")


if __name__ == "__main__":
    main()
