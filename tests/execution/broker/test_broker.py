"""The ledger against a reference broker written only from docs/method.md and docs/costs.md.

The broker shares no code with the ledger, and sees it only through `ct.backtest`. When they differ, the
manual decides. benchmarks/broker.py runs 2,000 scenarios; the seeds here cover every feature.
"""

from tests.execution.broker.audit import FEATURES, audit_scenario
from tests.execution.broker.faults import FAULTS, is_fault_detected
from tests.execution.broker.scenarios import draw_scenario

SEEDS = (10, 42, 45, 90, 91, 139, 144, 152, 165, 220, 242)


def test_ledger_matches_reference_broker():
    reports = {seed: audit_scenario(draw_scenario(seed)) for seed in SEEDS}
    assert not [seed for seed, report in reports.items() if report.refused]
    assert not {seed: report.differences for seed, report in reports.items() if report.differences}
    assert not set(FEATURES).difference(*(report.features for report in reports.values()))


def test_audit_detects_one_basis_point_of_borrow():
    assert is_fault_detected(FAULTS[0])
