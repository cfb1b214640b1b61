"""From signals to equity. Start at `ledger`, the event loop; docs/method.md specifies the same steps.

| module | responsibility |
| --- | --- |
| `run` | one backtest: its signals, simulation and metrics |
| `simulation_input`, `initial_state`, `market` | the ledger's input, built from options and data |
| `records` | the record types of the ledger's state and output |
| `ledger`, `simulation` | the loop over the bars, and its Python interface |
| `bar_summaries` | costs and exposures by bar, which a long run recomputes when they are read |
| `pairs` | a pair's signal, stops, orders and trades, in either account type |
| `separate` | pairs with their own cash, and the allocation of capital to them |
| `netted`, `limits`, `attribution` | one net order per ticker, its risk limits, and per-pair P&L |
| `costs` | cost formulas, rate schedules, lots and corporate actions |
| `reconciliation`, `portfolio`, `vectorbt` | the same fills as vectorbt portfolios |
| `holdings`, `tables` | positions, orders and charges as arrays and tables |

A *variant*, or *result row*, is a copula at one set of options. A *row* is one pair in one window.
"""
