"""The event loop of the simulator: the only code that advances cash, shares and pending orders.

The functions that it calls share these parameters, and modify the records in place.

| parameter | type | meaning |
| --- | --- | --- |
| `state` | `LedgerState` | every pair's position and orders |
| `netting` | `NettingState` | the net holdings and orders of a netted account |
| `market` | `Market` | prices and cost rates |
| `params` | `ExecutionParams` | execution parameters |
| `account` | `Account` | the account being simulated |
| `summary` | `BarSummary` | costs and exposures of the current bar |
| `journal` | `Journal` | output buffers for trades and fills |
| `signals` | ndarray (row_count, window_length) | the strategy's signals, from -1 to 1 |
| `bar` | int | index of the current bar in the whole calendar |
| `is_delisting` | bool | settle delisted tickers, instead of filling due orders |
"""

import numpy as np

from copulatrade.compiling import compile_loop, jitable_inline
from copulatrade.execution import netted, pairs, separate
from copulatrade.execution.costs import charges
from copulatrade.execution.market import Market
from copulatrade.execution.records import ExecutionParams, Journal, LedgerState, NettingState, SummaryBuffers


@compile_loop(calls_jitables=True)
def simulate_accounts(
    accounts: np.ndarray,
    state: LedgerState,
    netting: NettingState | None,
    market: Market,
    params: ExecutionParams,
    signals: np.ndarray,
    journal: Journal,
    summaries: SummaryBuffers,
    equity: np.ndarray,
) -> None:
    """Simulate each account bar by bar.

    Parameters
    ----------
    accounts : ndarray of Account, shape (account_count,)
        Only a screen has more than one.
    state, market, params, signals, journal
        See the module's docstring.
    netting : NettingState or None
        None for separate pairs.
    summaries : SummaryBuffers
        Output.
    equity : ndarray of shape (account_count, trading_bar_count)
        Output, in currency.
    """
    first_trading_bar, summary = len(market.bars) - equity.shape[1], summaries.current
    for account_index in range(len(accounts)):
        account = accounts[account_index]
        account.capital = account.equity = account.cash = params.capital
        for cohort in state.cohorts:
            cohort.cash = params.capital / len(state.cohorts)
        if netting is not None:
            netted.reset_holdings(netting)

        for bar in range(first_trading_bar, len(market.bars)):
            while account.active_start < account.active_end and state.pairs[account.active_start].finished:
                account.active_start += 1
            while account.active_end < account.end_row and state.windows[account.active_end].start <= bar:
                account.active_end += 1
            account.previous_capital = account.capital
            account.financed_fraction = charges.compute_financed_fraction(account.long, account.equity)

            # 1. Accrue interest and holding costs since the previous bar.
            if netting is None:
                separate.accrue_holding_costs(state, market, params, account, summary, bar)
            else:
                netted.accrue_holding_costs(state, netting, market, params, account, summary, bar)

            # With lag 0, orders fill at the close that generated them, which takes a second pass.
            for pass_index in range(1 if params.lag > 0 else 2):
                # 2. Fill due orders and settle delistings. Delistings are known only at the close, where
                # they precede the fills because they release capital.
                for is_delisting in (False, True) if params.fill_at_open else (True, False):
                    if not (
                        market.bars[bar].has_delisting if is_delisting else params.lag > 0 or pass_index == 1
                    ):
                        continue
                    if netting is None:
                        separate.fill_orders(
                            state, market, params, account, summary, journal, bar, is_delisting
                        )
                    else:
                        netted.fill_orders(
                            state, netting, market, params, account, summary, journal, bar, is_delisting
                        )

                # 3. Mark to the close.
                if netting is None:
                    separate.mark_to_market(state, market.quotes[bar], account, summary)
                else:
                    netted.mark_to_market(netting.holdings, market.quotes[bar], account)
                account.capital = params.capital if params.fixed_capital else account.equity
                if pass_index == 1 or account.capital <= 0:
                    break

                # 4 and 5. Apply the stops, and turn the signals into orders.
                if netting is None:
                    separate.generate_orders(state, market, params, account, summary, signals, bar)
                else:
                    netted.generate_orders(state, netting, market, params, account, summary, signals, bar)

            if account.capital > 0:
                summary.long, summary.short = account.long, account.short
            _flush_summary(summaries, bar - first_trading_bar)
            if account.capital <= 0:
                account.ruin_bar, account.shortfall = bar, -account.equity
                break
            equity[account_index, bar - first_trading_bar] = account.equity
            if account.long + account.short > 0:
                account.invested_bar_count += 1

        last_bar = len(market.bars) - 1 if account.ruin_bar < 0 else account.ruin_bar
        pairs.record_open_trades(state, market.quotes[last_bar], account, journal, last_bar)


@jitable_inline
def _flush_summary(summaries: SummaryBuffers, trading_bar: int) -> None:
    """Write and reset the current summary. Zeros are skipped, so that unused columns take no memory."""
    for column in range(len(summaries.column_fields)):
        value = summaries.values[summaries.column_fields[column]]
        if value != 0:
            summaries.columns[column, trading_bar] = value
    for field_index in range(len(summaries.totals)):
        summaries.totals[field_index] += summaries.values[field_index]
        summaries.values[field_index] = 0.0
