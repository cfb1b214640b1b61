import numpy as np
import pytest
from scipy import stats

from copulatrade.copulas.margins import fit_margin
from copulatrade.errors import InputError

DISTRIBUTIONS = {"normal": stats.norm, "laplace": stats.laplace, "student": stats.t}


@pytest.mark.parametrize("n", [3, 20, 64, 253])
def test_empirical_interpolates_between_average_ranks(n):
    rng = np.random.default_rng(n)
    train, trade = rng.normal(size=(5, n)).round(1), 2 * rng.normal(size=(5, 40))
    trade = np.hstack([trade, train])
    for x, points, actual in zip(train, trade, fit_margin(train).cdf(trade), strict=True):
        values, first_indices = np.unique(x, return_index=True)
        np.testing.assert_allclose(
            actual, np.interp(points, values, stats.rankdata(x)[first_indices] / (n + 1)), rtol=1e-14
        )


def test_empirical_quantiles_keep_the_weight_of_ties():
    margin = fit_margin([0, 0, 0, 0, 0, 0, -1, 1, 2])
    assert margin.ppf([0, 0.2, 0.7, 0.85, 1]) == pytest.approx([-1, 0, 0, 1.5, 2])
    assert margin.cdf(margin.ppf(0.85)) == pytest.approx(0.85)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_parametric_fits_equal_scipy(name):
    family = DISTRIBUTIONS[name]
    x = (family(4) if name == "student" else family()).rvs(1500, random_state=1) * 0.01 + 0.002
    margin = fit_margin(x, name)
    loc, scale, *nu = margin.parameters.values()
    fitted = family(*nu, loc, scale)
    assert margin.compute_loglik(x[None])[0] == pytest.approx(fitted.logpdf(x).sum())
    assert fitted.logpdf(x).sum() >= family(*family.fit(x)).logpdf(x).sum() - 1e-6
    np.testing.assert_allclose(margin.cdf(x), fitted.cdf(x), rtol=1e-10)
    np.testing.assert_allclose(margin.ppf(margin.cdf(x)), x, atol=1e-10)
    assert 0 < margin.cdf(-1e9) < margin.cdf(1e9) < 1
    assert fit_margin(x, "auto").name == name


def test_fit_margin_rejects_unknown_name_and_nan():
    with pytest.raises(InputError, match="Did you mean 'laplace'"):
        fit_margin([1, 2], "laplas")
    with pytest.raises(InputError, match="finite"):
        fit_margin([1, np.nan])


@pytest.mark.parametrize("name", ["logistic", "cauchy"])
def test_logistic_and_cauchy_equal_scipy(name):
    family = getattr(stats, name)
    x = family.rvs(0.001, 0.02, 500, random_state=0)
    margin = fit_margin(x, name)
    assert list(margin.parameters.values()) == pytest.approx(family.fit(x), abs=2e-5)
    reference, u = family(**margin.parameters), np.array([1e-9, 0.2, 0.5, 0.99])
    np.testing.assert_allclose(margin.ppf(u), reference.ppf(u))
    np.testing.assert_allclose(margin.cdf(reference.ppf(u)), u)
    assert margin.compute_loglik(x[None])[0] == pytest.approx(reference.logpdf(x).sum())


def test_margin_list_selects_by_aic_in_each_window():
    x = [family.rvs(2000, random_state=0) for family in (stats.norm(), stats.t(4), stats.cauchy())]
    assert fit_margin(x, "normal, student,Cauchy").kinds.tolist() == ["normal", "student", "cauchy"]
