"""Named results, and results that differ in copula."""

import pytest

import copulatrade as ct
from tests.simulated import simulate_pair


def test_mapping_names_results_and_copulas_are_a_differing_option(tmp_path):
    prices = simulate_pair(300)
    frank, gumbel = (
        ct.backtest(prices, list(prices), copulas=name, train=100, trade=50, starts=1)
        for name in ("frank", "gumbel")
    )
    gumbel.save(tmp_path / "runs/first", report=False)
    comparison = ct.compare({"mine": frank, "yours": tmp_path / "runs/first"})
    assert comparison.options["copulas"].to_dict() == {"mine": "frank", "yours": "gumbel"}
    assert comparison.table.set_index("name").loc["mine: frank", "sharpe"] == pytest.approx(
        frank.metrics["sharpe"].item()
    )
    assert list(ct.compare({"mine": frank, "all": tmp_path / "runs"}).options.index) == ["mine", "all/first"]
    with pytest.raises(ct.InputError, match="non-empty string, not 1"):
        ct.compare({1: frank})
