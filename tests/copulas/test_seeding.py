import numpy as np
import pytest

from copulatrade.copulas import Clayton, MultivariateGumbel, Rotated, StudentT
from copulatrade.copulas.families.elliptical.dcc import DCC

SAMPLERS = {
    "bivariate": lambda **options: Clayton(2).sample(5, **options),
    "rotated": lambda **options: Rotated(Clayton(2), 90).sample(5, **options),
    "multivariate": lambda **options: MultivariateGumbel(2, 3).sample(5, **options),
    "paths": lambda **options: StudentT(0.5, 4).paths(2, 5, **options),
    "dcc": lambda **options: DCC.fit(*StudentT(0.5, 4).sample(100, rng=0).T).paths(2, 5, **options),
}


@pytest.mark.parametrize("draw_sample", SAMPLERS.values(), ids=SAMPLERS)
def test_draws_repeat_only_with_explicit_rng(draw_sample):
    assert not np.array_equal(draw_sample(), draw_sample())
    np.testing.assert_array_equal(draw_sample(rng=7), draw_sample(rng=np.random.default_rng(7)))
