"""A trained network, the tolerance it must meet, and the choice among seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from copulatrade.copulas.numerics.arrays import Array, create_rng
from copulatrade.errors import InputError

MAX_BOUNDARY_ERROR = 0.01
MAX_NEGATIVE_MASS = 0.001


@dataclass(frozen=True, eq=False)
class Candidate:
    """One training run. The errors are those of the raw network, before `values` was normalised."""

    weights: Any
    values: Array  # a copula's density, or a margin's CDF, at the knots
    loss: float
    boundary_error: float
    negative_mass: float

    @property
    def relative_error(self) -> float:
        """The larger error, as a multiple of its tolerance."""
        errors = np.array([self.boundary_error / MAX_BOUNDARY_ERROR, self.negative_mass / MAX_NEGATIVE_MASS])
        return float(errors.max()) if np.isfinite([*errors, self.loss, self.values.sum()]).all() else np.inf

    @property
    def is_accepted(self) -> bool:
        return self.relative_error < 1


def select_best_candidate(candidates: Sequence[Candidate], remedy: str) -> Candidate:
    """Return the candidate with the lowest loss among those within the tolerance.

    Parameters
    ----------
    candidates : sequence of Candidate
        Training runs.
    remedy : str
        Last sentence of the InputError that is raised if none is within the tolerance.
    """
    if accepted := [candidate for candidate in candidates if candidate.is_accepted]:
        return min(accepted, key=lambda candidate: candidate.loss)
    nearest = min(candidates, key=lambda candidate: candidate.relative_error)
    raise InputError(
        f"No network met the tolerance: the nearest of {len(candidates)} has boundary error "
        f"{nearest.boundary_error:.2g} (limit {MAX_BOUNDARY_ERROR}) and negative mass "
        f"{nearest.negative_mass:.2g} (limit {MAX_NEGATIVE_MASS}). {remedy}"
    )


def spawn_rngs(seed: int, seeds: int, steps: int | None) -> list[np.random.Generator]:
    """Validate the settings, and return one generator per run. Raising `seeds` keeps the earlier generators.

    Parameters
    ----------
    seed, seeds : int
        Root seed, and number of training runs.
    steps : int or None
        Number of optimiser steps; only validated.
    """
    for name, value in (("seeds", seeds), ("steps", 1 if steps is None else steps)):
        if not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return create_rng(0, seed).spawn(seeds)
