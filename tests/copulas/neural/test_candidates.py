import numpy as np
import pytest

pytest.importorskip("jax")
pytest.importorskip("optax")

from copulatrade.copulas.neural.candidates import Candidate, select_best_candidate
from copulatrade.errors import InputError


def make_candidate(loss, boundary_error=0.009, negative_mass=0.0009):
    return Candidate(None, np.ones(1), loss, boundary_error, negative_mass)


def test_lowest_loss_within_tolerance_is_selected():
    invalid = [
        make_candidate(-9, boundary_error=0.01),
        make_candidate(-9, negative_mass=0.001),
        make_candidate(np.nan),
        make_candidate(-9, np.nan),
    ]
    assert (
        select_best_candidate([*invalid, make_candidate(2), make_candidate(1), make_candidate(3)], "").loss
        == 1
    )
    with pytest.raises(InputError, match=r"nearest of 4 has boundary error 0\.01 .* Try again"):
        select_best_candidate(invalid, "Try again.")
