"""Parameters of a selector or hedge model, in a sweep that varies that component."""

import pytest

import copulatrade as ct

OPTIONS = {"pair": "KO,PEP", "start": "2021", "strategy": "gap", "starts": 0}
HEDGE_SOURCE = """
from dataclasses import dataclass


@dataclass
class Scaled:
    ratio: float = 1.0

    def compute_hedge_ratio(self, window):
        return {scale} * self.ratio
"""


@pytest.fixture
def hedge_paths(tmp_path):
    paths = [tmp_path / f"scaled{scale}.py" for scale in (1, 2)]
    for scale, path in enumerate(paths, 1):
        path.write_text(HEDGE_SOURCE.format(scale=scale))
    return [str(path) for path in paths]


def test_selecting_a_swept_component_keeps_the_saved_parameters(hedge_paths, tmp_path):
    grid, output_directory = {"hedge": hedge_paths}, tmp_path / "sweep"
    sweep = ct.sweep(
        "sample", grid=grid, hedge_params={"ratio": 0.3}, out=output_directory, report=False, **OPTIONS
    )
    expected = ct.backtest("sample", hedge=0.6, **OPTIONS).metrics["sharpe"].item()
    assert sweep.table.set_index("hedge").loc[hedge_paths[1], "sharpe"] == pytest.approx(expected)

    repeated = ct.backtest(config=output_directory, hedge=hedge_paths[1])
    assert repeated.metrics["sharpe"].item() == pytest.approx(expected)


def test_parameter_that_one_swept_component_lacks_is_refused_with_a_remedy(hedge_paths):
    with pytest.raises(ct.InputError, match=r"beta has no parameter 'ratio'.*separate sweep"):
        ct.sweep("sample", grid={"hedge": [hedge_paths[0], "beta"]}, hedge_params={"ratio": 0.3}, **OPTIONS)


def test_pca_with_too_few_tickers_names_both_counts():
    with pytest.raises(ct.InputError, match=r"its 15 components; the universe has 3"):
        ct.backtest("sample", universe="KO,PEP,XOM", select="pca", strategy="gap")


def test_selector_parameters_apply_to_the_swept_selector_and_not_the_default():
    options = {"universe": "KO,PEP,XOM", "select_params": {"components": 1}, "start": "2021"}
    options |= {"strategy": "gap", "starts": 0}
    sweep = ct.sweep("sample", grid={"select": ["pca"]}, **options)
    expected = ct.backtest("sample", select="pca", **options).metrics["sharpe"].item()
    assert sweep.table["sharpe"].item() == pytest.approx(expected)
