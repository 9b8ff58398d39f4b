"""The examples on the pages about the library's modules run as written."""

import doctest
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    "page", ["how-it-works/auto.md", "reference/statistics.md", "guides/text.md", "guides/bayes.md"]
)
def test_a_pages_examples_give_what_it_shows(page):
    result = doctest.testfile(str(DOCS / page), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed
