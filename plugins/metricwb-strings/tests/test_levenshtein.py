from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from metricwb_strings import Levenshtein

import metricwb as mwb

texts = st.lists(st.text("abé🙂", max_size=6), min_size=1, max_size=4)


@cache
def edits(a, b):
    if not (a and b):
        return len(a + b)
    return min(edits(a[1:], b) + 1, edits(a, b[1:]) + 1, edits(a[1:], b[1:]) + (a[0] != b[0]))


def test_it_is_a_metric():
    mwb.testing.check_metric(Levenshtein())


@settings(derandomize=True, deadline=None, database=None)
@given(texts, texts)
def test_distances_match_the_recurrence(x, y):
    assert Levenshtein().pairwise(np.array(x), np.array(y)).tolist() == [[edits(a, b) for b in y] for a in x]


def test_a_missing_string_is_named():
    with pytest.raises(ValueError, match="measure 0: row 1 is None"):
        mwb.barycenter([["a", None]], 1, metric="levenshtein")


def test_a_barycenter_finds_the_shared_spellings_and_drops_the_junk():
    first = ["london", "londn", "paris", "pariss", "zzzzzzzzzzzz"]
    second = np.array(["london", "lundon", "paris", "parys", "0123456789"], dtype=object)
    result = mwb.barycenter([first, second], 2, outliers=0.2, metric="levenshtein", power=1)
    assert sorted(result.support) == ["london", "paris"]
    assert result.cost == pytest.approx(0.4)
    assert [labels[-1] for labels in result.labels] == [-1, -1]
