import pytest

from copulatrade.config.names import (
    COPULAS,
    normalize_candidate_names,
    normalize_copula_name,
    normalize_margin_name,
)
from copulatrade.copulas import registry
from copulatrade.errors import InputError


@pytest.mark.parametrize(
    ("raw_name", "canonical"),
    [
        ("T-5", "student5"),
        ("student2.50", "student2.5"),
        ("student90", "student90"),  # a rotation
        ("BB1-180", "bb1180"),
        ("nelsen13_90", "n1390"),
        ("clayton + t4 + Gumbel-180", "clayton+student4+gumbel180"),
    ],
)
def test_name_canonicalization_is_idempotent(raw_name, canonical):
    assert normalize_copula_name(raw_name) == normalize_copula_name(canonical) == canonical


def test_the_registry_has_every_name():
    assert set(COPULAS) == set(registry._BUILTIN_FAMILIES)


@pytest.mark.parametrize(
    ("validate", "raw_name", "message"),
    [
        (normalize_copula_name, "student0", "from 1 to 50"),
        (normalize_copula_name, "dcc90", "Unknown copula"),
        (normalize_copula_name, "clayton+", "Unknown copula"),
        (normalize_copula_name, "t+student", "Cannot mix"),
        (normalize_copula_name, "clayton+dcc", "Cannot mix"),
        (normalize_candidate_names, ["gumbel", "auto"], "cannot be a candidate"),
        (normalize_candidate_names, [], "no candidates"),
        (normalize_margin_name, "normal,garch", "on its own"),
        (normalize_margin_name, "gárch", "Did you mean 'garch'"),
        (normalize_margin_name, [], "Unknown margins"),
    ],
)
def test_invalid_name_raises(validate, raw_name, message):
    with pytest.raises(InputError, match=message):
        validate(raw_name)
