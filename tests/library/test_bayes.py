"""Naïve Bayes against its formula, and on streams whose concept changes."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shiftwatch
from shiftwatch import ShiftwatchError, bayes
from shiftwatch._method import MAX_CATEGORIES, OTHER

both = pytest.mark.parametrize("make", [bayes.counting, bayes.rebuilding])
FOLLOWERS = [(bayes.counting, "adwin"), (bayes.rebuilding, "adwin"), (bayes.rebuilding, "ddm")]
features = st.dictionaries(st.sampled_from("abc"), st.integers(0, 3))


def stream(seed, length, flip_at):
    """`signal` names the label nine times in ten, and its opposite from `flip_at` on."""
    rng = np.random.default_rng(seed)
    labels = rng.random(length) < 0.5
    signals = labels ^ (rng.random(length) < 0.1) ^ (np.arange(length) >= flip_at)
    noise = rng.integers(4, size=length)
    return [({"signal": s, "noise": n}, y) for s, n, y in zip(signals, noise, labels, strict=True)]


def hits(model, examples):
    found = []
    for example, label in examples:
        found.append(model.predict(example) == label)
        model.update(example, label)
    return np.array(found)


def textbook(examples, query):
    weights = {}
    for label in {label for _, label in examples}:
        own = [example for example, its_label in examples if its_label == label]
        weights[label] = len(own) + 1
        for name, value in query.items():
            known = {example[name] for example, _ in examples if name in example}
            seen = [example[name] for example in own if name in example]
            if value in known:
                weights[label] *= (seen.count(value) + 1) / (len(seen) + len(known))
    return {label: weight / sum(weights.values()) for label, weight in weights.items()}


@both
@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(examples=st.lists(st.tuples(features, st.sampled_from("xyz")), max_size=30), query=features)
def test_without_forgetting_it_is_textbook_naive_bayes(make, examples, query):
    model = make("mean")
    for example in examples:
        model.update(*example)
    assert model.probabilities(query) == pytest.approx(textbook(examples, query))


@pytest.mark.parametrize(("make", "method"), FOLLOWERS)
@pytest.mark.parametrize("seed", range(2))
def test_it_recovers_from_a_drift_that_defeats_the_static_one(make, method, seed):
    examples = stream(seed, 2600, flip_at=2000)
    followed = hits(make(method), examples)
    assert followed[200:2000].mean() > 0.86
    assert followed[2200:].mean() > 0.85
    assert hits(make("mean"), examples)[2200:].mean() < 0.2


def test_a_rebuilt_model_knows_the_examples_since_the_changes_start():
    examples, model = stream(0, 1200, flip_at=1000), bayes.rebuilding()
    errors = ~hits(model, examples)[1:]
    changes = shiftwatch.tracker("rate", "adwin").run(errors).changes
    start = 1 + [change for change in changes if change.direction == "up"][-1].start
    query = {"signal": True, "noise": 2}
    assert model.probabilities(query) == pytest.approx(textbook(examples[start:], query))


def test_fixed_windows_give_textbook_naive_bayes_on_the_latest_examples():
    examples, model = stream(0, 300, flip_at=280), bayes.counting("fixed", size=32)
    hits(model, examples)
    query = {"signal": True, "noise": 2}
    assert model.probabilities(query) == pytest.approx(textbook(examples[-32:], query))


@pytest.mark.parametrize(("method", "memory"), [("flushing", 128), ("slwe", 25)])
def test_a_forgotten_label_weighs_as_one_example_of_the_methods_memory(method, memory):
    model = bayes.counting(method)
    hits(model, [({}, "old")] * 10 + [({}, "new")] * 600)
    assert model.probabilities({})["old"] == pytest.approx(1 / (memory + 2))


def test_one_example_of_a_new_label_does_not_outweigh_a_long_history():
    model = bayes.counting()
    hits(model, [({"region": "eu"}, "ok")] * 500 + [({"region": "eu"}, "error")])
    assert model.probabilities({"region": "eu"})["error"] == pytest.approx(2 / 503)


@both
def test_a_pickled_model_goes_on_alike(make):
    examples, model = stream(0, 600, flip_at=400), make()
    hits(model, examples[:300])
    restored = pickle.loads(pickle.dumps(model))
    assert hits(restored, examples[300:]).tolist() == hits(model, examples[300:]).tolist()


@both
def test_bins_and_missing_values(make):
    model = make(bins={"size": [10, 100]})
    assert (model.predict({"size": 1}), model.probabilities({})) == (None, {})
    hits(model, [({"size": 9.9}, "small"), ({"size": 10}, "medium"), ({"size": 1e6}, "large")])
    assert [model.predict({"size": size}) for size in (-5, 99, 100)] == ["small", "medium", "large"]
    for missing in (None, np.nan):
        assert model.probabilities({"size": missing, "new": "x"}) == model.probabilities({})


@both
def test_ids_used_by_mistake_meet_a_cap(make):
    model = make("mean")
    for number in range(400):
        model.update({"id": number}, "early" if number < 300 else "late")
    assert model.probabilities({"id": 10**6}) == model.probabilities({"id": 399})
    assert model.predict({"id": 10**6}) == "late"
    for number in range(400):
        model.update({}, number)
    assert len(model.probabilities({})) == MAX_CATEGORIES
    assert OTHER in model.probabilities({})


@both
@pytest.mark.parametrize(
    ("example", "label", "message"),
    [
        ({"new": "a", "price": 0.5}, "x", "bins={'price'"),
        ({"new": "a", "size": "big"}, "x", "'size' has bins"),
        ({"new": "a"}, None, "as a label"),
        (["a"], "x", "must map names"),
        (dict.fromkeys(map(str, range(2000)), 1), "x", "at most 1024 features"),
    ],
)
def test_an_unusable_example_changes_nothing(make, example, label, message):
    model = make("mean", bins={"size": [1]})
    model.update({"size": 2}, "y")
    before = pickle.dumps(model)
    with pytest.raises(ShiftwatchError, match=message):
        model.update(example, label)
    assert pickle.dumps(model) == before


@both
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "adwn"}, "Did you mean 'adwin'"),
        ({"detla": 0.1}, "no option 'detla'"),
        ({"bins": 10}, "must map features"),
        ({"bins": {"size": 10}}, "rising numbers"),
        ({"bins": {"size": [2, 1]}}, "rising numbers"),
    ],
)
def test_wrong_arguments_are_explained(make, arguments, message):
    with pytest.raises(ShiftwatchError, match=message):
        make(**arguments)
