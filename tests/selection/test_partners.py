from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from copulatrade.errors import InputError
from copulatrade.selection import partners
from copulatrade.selection.partners import MEASURES, choose_partners, enumerate_triples


def compute_reference_measure(measure, u):
    """Compute the measure of one (4, n) quadruple from its published formula."""
    pairs = list(combinations(u, 2))
    if measure == "traditional":
        return sum(stats.spearmanr(a, b).statistic for a, b in pairs)
    if measure == "extended":
        first, second = (5 / 11 * (16 * side.prod(0).mean() - 1) for side in (1 - u, u))
        return (first + second + 2 * sum(((1 - a) * (1 - b)).mean() for a, b in pairs) - 3) / 3
    if measure == "geometric":
        diagonal = np.full(4, 0.5)
        return sum(np.linalg.norm(point - (point @ diagonal) * diagonal) for point in u.T)
    polynomials = np.sqrt(3) * (2 * u - 1), np.sqrt(5) * (6 * u**2 - 6 * u + 1)
    terms = (
        [polynomials[p][index] for index, p in enumerate(choice)] for choice in product((0, 1), repeat=4)
    )
    return u.shape[1] * sum(np.prod(term, axis=0).mean() ** 2 for term in terms)


def simulate_returns(seed, stocks, bars=60):
    """One factor, rounded so that there are ties."""
    rng = np.random.default_rng(seed)
    return (rng.random((stocks, 1)) * rng.standard_t(4, bars) + rng.normal(size=(stocks, bars))).round(1)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("count", [3, 8])
def test_measures_match_reference_loop(measure, count):
    u = stats.rankdata(simulate_returns(0, count + 1), axis=1) / 60
    assert sorted(map(tuple, enumerate_triples(count).T)) == list(combinations(range(count), 3))
    expected = [
        compute_reference_measure(measure, u[[0, *(triple + 1)]]) for triple in enumerate_triples(count).T
    ]
    np.testing.assert_allclose(MEASURES[measure](u[0], u[1:]), expected, atol=1e-11)


@pytest.mark.parametrize("measure", MEASURES)
def test_best_triple_among_top_candidates_is_chosen(measure, monkeypatch):
    monkeypatch.setattr(partners, "MAX_CANDIDATE_COUNT", 6)
    returns, targets = simulate_returns(1, 14), np.array([9, 0, 4])
    u, spearman = stats.rankdata(returns, axis=1) / 60, stats.spearmanr(returns.T).statistic
    for target, chosen, score in zip(targets, *choose_partners(returns, targets, measure), strict=True):
        nearest = np.argsort(-spearman[target])[1:7]
        scores = {
            triple: compute_reference_measure(measure, u[[target, *triple]])
            for triple in combinations(nearest, 3)
        }
        best = (min if measure == "geometric" else max)(scores, key=scores.get)
        assert (tuple(chosen), score) == (best, pytest.approx(scores[best]))


@given(st.integers(0, 1000), st.sampled_from(list(MEASURES)))
def test_partners_are_invariant_to_monotone_transform_and_order(seed, measure):
    returns, order = simulate_returns(seed, 9), np.random.default_rng(seed).permutation(9)
    chosen, scores = choose_partners(returns, order[:2], measure)
    shuffled, shuffled_scores = choose_partners(np.exp(returns[order]), np.arange(2), measure)
    np.testing.assert_array_equal(np.sort(order[shuffled]), np.sort(chosen))
    np.testing.assert_allclose(shuffled_scores, scores)


def test_disallowed_and_constant_stocks_are_not_partners():
    returns, allowed = simulate_returns(2, 8), np.ones((3, 8), dtype=bool)
    returns[7] = 0
    allowed[0, [1, 2, 3]] = allowed[1, [0, 2, 3, 4]] = False
    chosen, scores = choose_partners(returns, np.array([0, 1, 7]), "extremal", allowed)
    assert np.sort(chosen).tolist() == [[4, 5, 6], [-1] * 3, [-1] * 3]
    assert np.isnan(scores).tolist() == [False, True, True]


def test_unknown_measure_and_missing_returns_raise():
    with pytest.raises(InputError, match="Did you mean 'extremal'"):
        choose_partners(simulate_returns(0, 5), np.arange(1), "extreme")
    with pytest.raises(InputError, match="none missing"):
        choose_partners(np.full((5, 9), np.nan), np.arange(1), "extremal")
