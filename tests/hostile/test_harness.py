"""The judge of bad input can fail."""

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from hostility import Trial, assert_interruptible, survives


def wrapped():
    raise pp.ModelError("could not convert string to float: 'a'")


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: float(None), "TypeError"),
        (lambda: np.ones(2) + np.ones(3), "ValueError"),
        (lambda: np.log(np.zeros(1)), "raw warning"),
        (lambda: {"table": pl.DataFrame({"x": [np.nan]})}, "silent NaN in result.table.x"),
        (wrapped, "could not convert"),
    ],
)
def test_bad_outcomes_are_found(call, complaint):
    assert complaint in Trial().complaint(call)


def test_a_refusal_and_a_null_are_allowed():
    assert Trial().complaint(lambda: pp.euler(print, dt="1")) is None
    assert Trial().complaint(lambda: pl.Series([1.0, None])) is None


def test_an_unguarded_function_does_not_survive():
    with pytest.raises(pytest.fail.Exception, match=r"x\.a=<text>"):
        survives(lambda x: isinstance(x, dict) and x.get("a", 0) + 1, x=dict(a=1))


def test_a_call_that_ends_by_itself_was_not_interrupted():
    with pytest.raises(pytest.fail.Exception):
        assert_interruptible(lambda: None)
