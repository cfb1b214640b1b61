"""Orders on the terminal."""

import pandas as pd

from copulatrade.workflows.live.report.holdings import print_orders


def test_orders_show_fractional_shares_without_trailing_zeros(capsys):
    order = {"copula": "joe", "side": "buy", "ticker": "A", "when": "now", "why": "entry", "value": 1}
    print_orders(pd.DataFrame([order | {"shares": count} for count in (0.004, 170, 1234.5678, 2_000_000)]))
    printed = [line.split()[-2] for line in capsys.readouterr().out.splitlines()[-4:]]
    assert printed == ["0.004", "170", "1,234.57", "2,000,000"]
