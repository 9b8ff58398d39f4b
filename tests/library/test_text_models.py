"""Keyword lists and the regression: what they find, what they refuse, and their saved form."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from shiftwatch import ShiftwatchError, text

TOPICS = ["billing", "delivery", "login"]
LEARNERS = [text.learn_keywords, text.learn_regression]


def corpus(seed, size=150):
    """StringColumn of 40 words, of which a third belong to the topic and the rest to none."""
    rng = np.random.default_rng(seed)
    topics = rng.choice(TOPICS, size).tolist()
    stems = (np.where(rng.random(40) < 1 / 3, topic, "common") for topic in topics)
    return [" ".join(f"{stem}{rng.integers(30)}" for stem in each) for each in stems], topics


@pytest.mark.parametrize(
    ("keyword", "sentence", "hits"),
    [
        ("refund", "REFUND! Refund? refunds, nonrefund", 2),
        ("log in", "cannot log-in; log\nin; login", 2),
        ("straße", "STRASSE", 1),
        ("café", "cafe\u0301 cafe", 1),
        ("error 500", "ｅｒｒｏｒ ５００ — error 5000", 1),
        ("退款", "我要退款了，退货", 1),
        ("पैसा", "मेरा पैसा, पैसे", 1),
        ("refund", "\ud800refund\x00", 1),
        ("refund", "", 0),
    ],
)
def test_a_keyword_matches_whole_words_in_any_case_and_script(keyword, sentence, hits):
    assert text.keywords({"found": [keyword]}).categories(sentence) == ["found"] * hits


def test_the_longest_keyword_takes_its_words():
    model = text.keywords({"a": ["credit", "card"], "b": ["credit card", "card game"]})
    assert model.categories("credit card game, card, credit") == ["b", "a", "a"]


def test_the_main_topic_is_the_commonest_then_the_earliest():
    model = text.keywords({"a": ["x"], "b": ["y"]})
    assert [model.topic(each) for each in ("x y y", "y x", "x y", "z")] == ["b", "b", "a", None]


@pytest.mark.parametrize("learn", LEARNERS)
def test_a_learnt_model_knows_new_texts_also_after_saving(learn):
    model, (texts, topics) = learn(*corpus(seed=0)), corpus(seed=1)
    restored = text.load(model.to_bytes())
    assert np.mean(np.array([model.topic(each) for each in texts]) == topics) > 0.97
    assert list(map(restored.categories, texts)) == list(map(model.categories, texts))
    assert restored.to_bytes() == model.to_bytes()
    assert model.categories("nothing that it has met") == []


def test_learnt_keywords_leave_out_common_words_and_one_texts_pet_word():
    texts, topics = corpus(seed=0)
    texts[0] += " smith" * 500
    lists = json.loads(text.learn_keywords(texts, topics, per_topic=20).to_bytes())["keywords"]
    for topic in TOPICS:
        assert len(lists[topic]) == 20
        assert all(word.startswith(topic) for word in lists[topic])


@pytest.mark.parametrize("ridge", [0.5, 20])
def test_the_regression_reaches_the_penalised_optimum(ridge):
    texts, topics = corpus(seed=2)
    model = text.learn_regression(texts, topics, batch=40, ridge=ridge)
    saved = json.loads(model.to_bytes())["regression"]
    counts = np.array([[each.split().count(word) for word in saved["weights"]] for each in texts])
    weights = np.array(list(saved["weights"].values())) / 1e6
    shares = softmax(counts @ weights + np.array(saved["intercepts"]) / 1e6, axis=1)
    residuals = (np.array(topics)[:, None] == saved["topics"]) - shares
    assert counts.T @ residuals == pytest.approx(ridge * weights, abs=0.01)
    assert residuals.sum(axis=0) == pytest.approx(0, abs=0.01)


def test_the_regression_gives_an_event_for_each_batch_of_words():
    model = text.learn_regression(*corpus(seed=0))
    assert model.categories("login1 " * 40 + "billing2 " * 20) == ["login", "login", "billing"]
    assert model.categories("delivery3 delivery4") == ["delivery"]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.text(max_size=12))
def test_any_accepted_keyword_matches_itself_also_after_saving(keyword):
    try:
        model = text.keywords({"found": [keyword]})
    except ShiftwatchError as error:
        assert "could never match" in str(error)
    else:
        assert text.load(model.to_bytes()).categories(keyword) == ["found"]


def saved(**fields):
    return json.dumps({"format": "shiftwatch.text", "version": 1, **fields}).encode()


REGRESSION = {"topics": ["a", "b"], "batch": 20, "intercepts": [0, 0], "weights": {"x": [-5, 5]}}


def test_version_one_of_the_format_stays_readable():
    assert text.load(saved(keywords={"a": ["late fee"]})).topic("A late fee") == "a"
    assert text.load(saved(regression=REGRESSION)).topic("x") == "b"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: text.keywords({}), "map each topic"),
        (lambda: text.keywords({"a": "refund"}), "needs a list"),
        (lambda: text.keywords({"a": ["?!"]}), "could never match"),
        (lambda: text.keywords({"a": ["Late"], "b": ["late"]}), "both 'a' and 'b'"),
        (lambda: text.keywords({"a": ["x"]}).categories(None), "not text"),
        (lambda: text.learn_keywords(["x"], ["a", "b"]), "1 texts but 2 topics"),
        (lambda: text.learn_keywords(["x", "y"], ["a", "b"]), "lower `min_texts`"),
        (lambda: text.learn_regression(["x", "y"], ["a", "a"]), "at least two topics"),
        (lambda: text.learn_regression(["x", None], ["a", "b"]), "Example 1"),
        (lambda: text.learn_regression(["x", "x"], ["a", "b"], ridge=0), "above 0"),
        (lambda: text.load("model.json"), "Read the file first"),
        (lambda: text.load(b"\x80\x04"), "is JSON"),
        (lambda: text.load(b"[]"), "no text model"),
        (lambda: text.load(saved(version=2)), "Upgrade"),
        (lambda: text.load(saved(regression={**REGRESSION, "intercepts": [0]})), "damaged"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(ShiftwatchError, match=message):
        call()
