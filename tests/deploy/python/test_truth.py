"""`truth=` gives a program's own data an FDR and a power."""

import numpy as np
import pandas as pd
import pytest

import hushnet

P = np.array([[0.001, 0.002, 0.9], [0.8, np.nan, 0.001]])
TRUTH = np.array([[1, 0, 0], [0, 1, 1]])


def test_p_values_are_scored_against_it(tmp_path):
    result = hushnet.simulate(pvalues=P, truth=TRUTH.astype(bool), out=tmp_path / "run")
    assert (result.fdr, result.power) == (0.25, 0.75)
    assert hushnet.audit(tmp_path / "run").fdr == 0.25
    assert hushnet.simulate(pvalues=P[0], truth=[1, 0, 0]).fdr == 0.5
    assert hushnet.simulate(pvalues=P).fdr is None


def test_a_data_frames_columns_are_matched_by_name_or_else_by_position():
    p, truth = (pd.DataFrame(each, columns=["s10", "s9", "s1"]) for each in (P, TRUTH))
    for given in (TRUTH, truth, truth[["s1", "s10", "s9"]]):
        result = hushnet.simulate(pvalues=p, truth=given)
        assert (result.fdr, result.power) == (0.25, 0.75)


@pytest.mark.parametrize("epochs", [None, 4])
def test_it_has_rows_for_the_readings_that_calibrate(epochs):
    readings, truth = np.random.default_rng(1).normal(size=(310, 3, 2)), np.zeros((310, 3), bool)
    truth[302:304, 1] = True
    readings[truth] += 20
    result = hushnet.simulate(readings=readings, calibrate=300, truth=truth, epochs=epochs)
    assert result.power == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pvalues": P, "truth": TRUTH.T}, r"\(2, 3\), not \(3, 2\)"),
        ({"pvalues": P, "truth": TRUTH * 0.5}, "not 0.5"),
        ({"pvalues": P, "truth": "truth.csv"}, "must be an array"),
        ({"truth": TRUTH}, "goes with pvalues or readings"),
        ({"pvalues": {"sensor": [1, 2], "p": [0.1, 0.2]}, "truth": [1, 0]}, "column named label"),
        ({"pvalues": pd.DataFrame(P, index=[2, 1], columns=list("abc")), "truth": TRUTH}, "in order"),
    ],
)
def test_one_that_does_not_fit_is_refused(options, words):
    with pytest.raises(hushnet.InputError, match=words):
        hushnet.simulate(**options)
