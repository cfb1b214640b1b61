from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from copulatrade import progress
from copulatrade.copulas import (
    BB1,
    Clayton,
    Frank,
    Gaussian,
    Gumbel,
    Joe,
    MultivariateGaussian,
    Rotated,
    StudentT,
    Tawn,
    Vine,
    pseudo_observations,
    registry,
)
from copulatrade.copulas.estimation.model_selection import Auto
from copulatrade.errors import InputError

# 90 and 270 degree rotations and Tawn are not exchangeable, so swapped edge arguments fail the tests.
MIXED_VINE = Vine(
    (2, 3, 1, 0),
    [
        [StudentT(0.6, 4), Tawn(0.9, 0.4, 3), Gumbel(2)],
        [Rotated(Clayton(1.5), 90), BB1(0.5, 1.3)],
        [Rotated(Joe(1.6), 270)],
    ],
)
TRUE_VINE = Vine(
    (2, 3, 1, 0), [[Clayton(3), Gumbel(2.5), Clayton(2)], [Rotated(Clayton(1.5), 90), Frank(4)], [Joe(1.6)]]
)
CORRELATION = np.array([[1, 0.6, 0.5, -0.3], [0.6, 1, 0.7, 0.1], [0.5, 0.7, 1, 0.2], [-0.3, 0.1, 0.2, 1]])


def convert_to_pyvinecopulib(vine):
    """The same vine in pyvinecopulib, which lists the target first and gives each edge its root second."""
    pv = pytest.importorskip("pyvinecopulib")

    def convert_edge(copula):
        base, degrees = (copula.base, copula.degrees) if isinstance(copula, Rotated) else (copula, 0)
        values = np.array([list(base.parameters.values())]).T
        values = values[[1, 0, 2]] if isinstance(base, Tawn) else values
        return pv.Bicop(getattr(pv.BicopFamily, registry.get_family_name(base)), -degrees % 360, values)

    structure = pv.CVineStructure([variable + 1 for variable in vine.order[::-1]])
    edges = [[convert_edge(copula) for copula in tree[::-1]] for tree in vine.trees]
    return pv.Vinecop.from_structure(structure, pair_copulas=edges)


def test_density_conditional_and_sampler_equal_pyvinecopulib():
    reference, levels = convert_to_pyvinecopulib(MIXED_VINE), np.random.default_rng(5).random((300, 4))
    u = MIXED_VINE.sample(300, 5)
    np.testing.assert_allclose(MIXED_VINE.logpdf(u), np.log(reference.pdf(u)), atol=1e-7)
    np.testing.assert_allclose(MIXED_VINE.conditional(u), reference.rosenblatt(u)[:, 0], atol=1e-8)
    np.testing.assert_allclose(reference.rosenblatt(u)[:, list(MIXED_VINE.order)], levels, atol=1e-7)


def test_vine_mle_equals_pyvinecopulib():
    pv = pytest.importorskip("pyvinecopulib")
    u = pseudo_observations(TRUE_VINE.sample(400, 1))
    fitted_vine = Vine.fit(u, "mle", candidates=["gaussian", "frank"])
    families = [pv.BicopFamily.gaussian, pv.BicopFamily.frank]
    controls = pv.FitControlsVinecop(
        family_set=families, selection_criterion="aic", preselect_families=False, num_threads=1
    )

    def fit_reference(order):
        structure = pv.CVineStructure([variable + 1 for variable in order[::-1]])
        return pv.Vinecop.from_data(u, structure=structure, controls=controls)

    references = {(*roots, 0): fit_reference((*roots, 0)) for roots in permutations((1, 2, 3))}
    reference = references[fitted_vine.order]
    assert reference.aic(u) == pytest.approx(min(vine.aic(u) for vine in references.values()))
    assert fitted_vine.logpdf(u).sum() == pytest.approx(reference.loglik(u), abs=0.01)
    np.testing.assert_allclose(fitted_vine.conditional(u), reference.rosenblatt(u)[:, 0], atol=1e-3)


def test_partial_correlations_give_the_exact_gaussian_conditional():
    def make_partial_copula(i, j, given):
        inverse = np.linalg.inv(CORRELATION[np.ix_([i, j, *given], [i, j, *given])])
        return Gaussian(-inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1]))

    order, exact = (3, 1, 2, 0), MultivariateGaussian(CORRELATION)
    vine = Vine(
        order, [[make_partial_copula(order[t], j, order[:t]) for j in order[t + 1 :]] for t in range(3)]
    )
    u = exact.sample(200, 0)
    x, weights = stats.norm.ppf(u), np.linalg.solve(CORRELATION[1:, 1:], CORRELATION[1:, 0])
    expected = stats.norm.cdf((x[:, 0] - x[:, 1:] @ weights) / np.sqrt(1 - weights @ CORRELATION[1:, 0]))
    np.testing.assert_allclose(vine.conditional(u), expected, atol=1e-10)
    np.testing.assert_allclose(vine.conditional(u, 2), exact.conditional(u, 2), atol=1e-10)
    np.testing.assert_allclose(vine.logpdf(u), exact.logpdf(u), atol=1e-9)
    np.testing.assert_allclose(vine.cdf(u[:5]), exact.cdf(u[:5]), atol=2e-3)
    np.testing.assert_allclose(vine.tau, exact.tau, atol=5e-3)
    fitted = Vine.fit(pseudo_observations(exact.sample(2000, 1)))
    assert np.abs(fitted.conditional(u) - expected).mean() < 0.012


@pytest.mark.parametrize("method", ["default", "tau"])
def test_fit_recovers_true_vine(method):
    candidates = ["clayton", "gumbel", "frank", "joe", "gaussian"]
    fitted = Vine.fit(pseudo_observations(TRUE_VINE.sample(2000, 0)), method, candidates=candidates)
    assert fitted.describe("TABC") == (
        "B,C clayton; B,A gumbel; B,T clayton; C,A|B clayton90; C,T|B frank; A,T|B,C joe"
    )
    taus = [[row["tau"] for row in vine.table()] for vine in (fitted, TRUE_VINE)]
    np.testing.assert_allclose(*taus, atol=0.04)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_order_search_equals_exhaustive_loop(criterion):
    def fit_in_order(order):
        trees, (root, *others) = [], u.T[list(order)]
        while others:
            ranks = pseudo_observations if trees else np.asarray
            trees.append([Auto.fit(ranks(root), ranks(v), criterion=criterion) for v in others])
            root, *others = (edge.v_given_u(root, v) for edge, v in zip(trees[-1], others, strict=True))
        return Vine(order, trees)

    u, penalty = pseudo_observations(MIXED_VINE.sample(120, 2)), {"aic": 2, "bic": np.log(120)}[criterion]
    vines = [fit_in_order((*roots, 1)) for roots in permutations((0, 2, 3))]
    best = min(vines, key=lambda vine: penalty * vine.n_parameters - 2 * vine.logpdf(u).sum())
    fitted = Vine.fit(u, target=1, criterion=criterion)
    assert fitted.describe() == best.describe()
    np.testing.assert_allclose(fitted.logpdf(u), best.logpdf(u), atol=1e-9)


def test_first_root_is_common_factor_unless_it_is_target():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(300, 1))
    u = pseudo_observations(factor + rng.normal(size=(300, 7)) * (np.arange(7) != 4))
    unconstrained, constrained = Vine.fit(u, target=None), Vine.fit(u, target=4)
    assert (unconstrained.order[0], constrained.order[-1]) == (4, 4)
    assert unconstrained.pair(4, 2).tau == unconstrained.tau[2, 4] == pytest.approx(0.5, abs=0.08)
    assert np.isnan(unconstrained.tail_dependence[0][1]).tolist() == [
        True,
        False,
        True,
        True,
        False,
        True,
        True,
    ]


def test_large_vine_reports_progress_by_edge():
    reports = []
    token = progress.listener.set(lambda _, done, total: reports.append((done, total)))
    try:
        Vine.fit(np.random.default_rng(0).random((30, 5)), candidates=["frank"])
    finally:
        progress.listener.reset(token)
    assert reports == [(4, 10), (7, 10), (9, 10), (10, 10)]


def test_two_variables_are_one_edge():
    u = Clayton(2).sample(300, rng=0)
    assert Vine.fit(u).trees == ((Auto.fit(u[:, 1], u[:, 0]),),)


@given(st.lists(st.floats(0, 1), min_size=4, max_size=4), st.floats(0, 1))
def test_the_conditional_is_a_distribution_function(point, other_level):
    low, high = MIXED_VINE.conditional([[level, *point[1:]] for level in sorted((point[0], other_level))])
    assert 0 <= low <= high + 1e-9
    assert high <= 1
    assert np.isfinite(MIXED_VINE.logpdf(point))


def test_the_table_names_each_edge():
    row = {"tree": 2, "first": "C", "second": "A", "given": "B", "family": "clayton90"}
    assert MIXED_VINE.table("TABC")[3] == row | {"parameters": "theta 1.5", "tau": pytest.approx(-3 / 7)}
    assert MIXED_VINE.n_parameters == 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda u: Vine((0, 2), [[Joe(2)]]), "each once"),
        (lambda u: Vine((0, 1, 2), [[Joe(2)]]), r"have \[2, 1\] copulas"),
        (lambda u: Vine((0, 1), [["joe"]]), "fixed copula"),
        (lambda u: Vine.fit(u, target=4), "from 0 to 3"),
        (lambda u: Vine.fit(u, "tau", candidates=["bb1"]), "Unknown Vine estimator"),
        (lambda u: Vine.fit(u, candidates=["dcc"]), "cannot be an edge"),
        (lambda u: Vine.fit(u, candidates=["vine"]), "cannot be a candidate"),
        (lambda u: Vine.fit(u, criterion="best"), "Unknown criterion"),
        (lambda u: MIXED_VINE.conditional(u, 2), "target=2"),
        (lambda u: MIXED_VINE.pair(0, 1), "Draw a sample"),
        (lambda u: MIXED_VINE.table("AB"), "4 names"),
    ],
)
def test_invalid_vine_arguments_raise(call, message):
    with pytest.raises(InputError, match=message):
        call(np.random.default_rng(0).random((20, 4)))
