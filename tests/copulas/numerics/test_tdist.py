import numpy as np
import pytest
from scipy.special import stdtr, stdtrit

from copulatrade.copulas.numerics import tdist

TAIL_PROBABILITIES = np.r_[np.logspace(-15, -1, 40), np.linspace(0.1, 0.49, 40)]


@pytest.mark.parametrize("nu", [0.7, 1, 1.1, 2, 4.3, 15, 16, 33.3, 51, 200])
def test_t_cdf_and_ppf_equal_scipy(nu):
    p = np.r_[TAIL_PROBABILITIES, 1 - TAIL_PROBABILITIES]
    x = stdtrit(nu, p)
    np.testing.assert_allclose(tdist.ppf(nu, p), x, rtol=2e-11)
    np.testing.assert_allclose(tdist.cdf(nu, x), stdtr(nu, x), rtol=1e-12)
    assert tdist.ppf(nu, np.array([0.5])) == pytest.approx(0, abs=1e-15)
    assert tdist.cdf(nu, np.array([-np.inf, 0, np.inf])) == pytest.approx([0, 0.5, 1])


def test_nu_broadcasts_over_rows():
    nu = np.array([[2.5], [7.0], [300.0]])
    np.testing.assert_array_equal(
        tdist.ppf(nu, TAIL_PROBABILITIES), [tdist.ppf(row[0], TAIL_PROBABILITIES) for row in nu]
    )
