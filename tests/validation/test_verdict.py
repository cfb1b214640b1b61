"""The verdict's decision rule, and the stored form of its inputs."""

from dataclasses import replace

import pytest

from copulatrade.validation.results import CoreTests, HoldoutResult, TrialSignificance
from copulatrade.validation.verdict import Answer, judge_row

METRICS = {"sharpe": 1.0, "total_return": 0.2}
PASSING_TESTS = CoreTests(
    sharpe_interval=[0.1, 2.0],
    placebo_p=0.01,
    placebo_p_adjusted=0.04,
    profit_p=0.01,
    probabilistic_sharpe=0.99,
    deflated_sharpe=0.99,
    trials=2,
)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, Answer.REAL),
        ({"placebo_p_adjusted": 0.2}, Answer.UNCLEAR),
        ({"deflated_sharpe": 0.9}, Answer.UNCLEAR),
        ({"sharpe_interval": [-0.1, 2.0]}, Answer.UNCLEAR),
    ],
)
def test_positive_verdict_requires_every_adjusted_test(changes, expected):
    verdict = judge_row("a", METRICS, replace(PASSING_TESTS, **changes))
    assert verdict.answer is expected and str(verdict).startswith(expected.value)


def test_stored_form_keeps_skipped_start_luck_and_omits_optional_keys():
    core = PASSING_TESTS.to_dict()
    stored = TrialSignificance(**core, fine_placebo_p=0.01, required_trials=0, start_luck=None).to_dict()
    assert stored["start_luck"] is None
    assert not stored.keys() & {"factors", "return_over_cash"}


def test_stored_holdout_is_flat():
    period = {"first": "2020-01-02", "last": "2020-12-31", "bars": 252}
    holdout = HoldoutResult(**period, trials=2, metrics=METRICS, tests=PASSING_TESTS)
    assert holdout.to_dict() == period | METRICS | PASSING_TESTS.to_dict()
