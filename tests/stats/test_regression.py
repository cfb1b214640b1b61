import gzip
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from copulatrade.errors import InputError
from copulatrade.stats.regression import align_factors, fit_factor_regressions


def make_noise(dates, names, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(0, 0.01, (len(dates), len(names))), dates, names)


DAYS = pd.bdate_range("2015-01-01", "2018-12-31")


def test_french_factor_regression_matches_statsmodels(reference):
    lines = gzip.decompress((reference / "markets/factors-daily.csv.gz").read_bytes()).decode().splitlines()
    rows = "\n".join(line for line in lines if line[:2] == "20")
    names = ["Mkt", "SMB", "HML", "RMW", "CMA", "RF"]
    factors = pd.read_csv(io.StringIO(rows), names=names, parse_dates=True) / 100
    part = factors.loc["2010":"2014"]
    returns = make_noise(part.index, ["y"]).add(2e-4 + 0.3 * part["HML"], axis=0).assign(idle=0.0)
    regressions = fit_factor_regressions(align_factors(returns, factors, 252))
    model = smf.ols("y ~ Mkt + SMB + HML + RMW + CMA", returns.join(factors))
    fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": 7})
    assert regressions["y"]["loadings"] == pytest.approx(fit.params[1:].to_dict())
    assert regressions["y"]["t"] == pytest.approx(fit.tvalues[1:].to_dict())
    assert [regressions["y"][key] for key in ("alpha", "alpha_t", "r2")] == pytest.approx(
        [252 * fit.params.iloc[0], fit.tvalues.iloc[0], fit.rsquared]
    )
    assert np.isnan(regressions["idle"]["alpha"])


@pytest.mark.parametrize(("rule", "periods_per_year"), [("MS", 12), ("ME", 12), ("W-FRI", 52)])
def test_the_finer_side_is_compounded_to_the_coarser(rule, periods_per_year):
    daily = make_noise(DAYS, ["f"])
    coarse = (1 + daily).resample(rule).prod() - 1
    for returns, factors, periods in ((daily, coarse, 261), (coarse, daily, periods_per_year)):
        aligned = align_factors(returns, factors, periods)
        np.testing.assert_allclose(aligned.returns, coarse)
        np.testing.assert_allclose(aligned.factors, coarse)
        assert aligned.periods_per_year == pytest.approx(
            periods_per_year, rel=0.02
        )  # the end periods are partial


def test_a_weekends_hours_belong_to_monday():
    hourly = make_noise(pd.date_range("2016-01-04", "2016-06-30 23:00", freq="h", tz="UTC"), ["y"])
    aligned = align_factors(hourly, make_noise(DAYS, ["f"]), 8760)
    expected = (1 + hourly["y"]["2016-01-09":"2016-01-11"]).prod() - 1
    assert aligned.returns.loc["2016-01-11", "y"] == pytest.approx(expected)
    assert aligned.periods_per_year == pytest.approx(261, rel=0.01)


def test_a_day_with_a_missing_factor_is_left_out_of_both():
    returns, factors = make_noise(DAYS, ["y"]), make_noise(DAYS, ["f", "g"], 1)
    factors.iloc[50, 1] = np.nan
    np.testing.assert_allclose(align_factors(returns, factors[::-1], 252).returns, returns.drop(DAYS[50]))


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (make_noise(DAYS - pd.DateOffset(years=9), ["f"]), "share 0 periods"),
        (make_noise(DAYS[:200], ["f"]), "share 19% of the bars"),
        (make_noise(DAYS[:100].append(DAYS[-100:]), ["f"]), "barely overlap"),
        (make_noise(DAYS[::261], ["f"]), "share 4 periods"),
        (make_noise(DAYS, ["RF"]), "other than RF"),
        (make_noise(DAYS, ["f"]).eval("g = 2 * f"), "mix of the others"),
    ],
)
def test_unusable_factors_are_refused(factors, message):
    with pytest.raises(InputError, match=message):
        align_factors(make_noise(DAYS, ["y"]), factors, 252)
