"""`ct.reproduce`: replicate and audit Table 1."""

from collections.abc import Sequence
from typing import Any, Unpack

import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.keywords import ReproduceKeywords
from copulatrade.config.options import format_flag, get_option_names, pop_option_group
from copulatrade.config.reproduce import ReproduceOptions
from copulatrade.config.source import SourceOptions
from copulatrade.data.checks import align_prices, require_tradeable
from copulatrade.data.loader import PriceLoader, Prices, create_price_loader
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.inputs import load_backtest_data
from copulatrade.errors import InputError, format_list, make_unknown_name_error
from copulatrade.workflows.public import document_options, emit_warnings
from copulatrade.workflows.reproduce.audit import reproduce_basket, reproduce_pair
from copulatrade.workflows.reproduce.paper_prices import load_paper_prices
from copulatrade.workflows.reproduce.result import Reproduction
from copulatrade.workflows.reproduce.variation import Variation


@emit_warnings
@document_options
def reproduce(
    prices: Prices = None, pair: Sequence[str] | None = None, **options: Unpack[ReproduceKeywords]
) -> Reproduction:
    """Compute Table 1 of "Pairs-Trading a Sparse Synthetic Control", and audit its accounting.

    The table credits a position with the return of the bar that produced its signal, which is not tradeable.

    Parameters
    ----------
    prices : DataFrame, path, list of paths or None
        Prices for `pair`, or for `target` and `donors`. With None, the paper's prices are recovered from two
        of its figures, which are downloaded once and cached.
    pair : sequence of str, optional
        The target and its hedge.

    Notes
    -----
    `params` applies to the table and to every step of the audit, so a given `open` replaces both the table's
    0.2 and the text's 0.6. Traded prices must be above 1, because the sizing divides by a log price. The
    audit's backtest treats the paper's synthetic series as one asset, but trades `donors` one by one.

    Margins interpolate the training returns' ranks, and the first return after the split is skipped. The
    paper's fit table leaves out one day of training, and counts one parameter for Student-t. Doing the same
    matches its seven BIC values within 0.1.
    """
    valid_names = get_option_names(ReproduceOptions, SourceOptions)
    for name in options:
        if name not in valid_names:
            raise make_unknown_name_error("option", name, valid_names)
    explicit: dict[str, Any] = {
        name: value for name, value in {"pair": pair, **options}.items() if value is not None
    }
    if prices is None and not explicit.get("data"):
        return _reproduce_paper_prices(explicit)
    if prices is not None and explicit.get("data"):
        raise InputError(f"Both prices and data={explicit['data']!r} were passed. Pass only one.")

    paper_options, loader = (
        pop_option_group(explicit, ReproduceOptions),
        create_price_loader(prices, explicit),
    )
    variation = Variation.from_options(paper_options)
    if paper_options.figures:
        raise InputError("--figures and --data both say where the prices come from. Drop one of them.")
    if paper_options.target:
        split = (
            0.7 if paper_options.split is None else paper_options.split
        )  # one window, so that a short history will do
        inputs = load_backtest_data(
            loader,
            BacktestConfig(
                target=paper_options.target,
                donors=paper_options.donors,
                exclude=paper_options.exclude,
                split=split,
            ),
        )
        audit = reproduce_basket(inputs.prices, paper_options.split, paper_options.max_donors, variation)
        return Reproduction._from_audit(
            audit,
            inputs.metadata["source"],
            [*inputs.warnings, *(Diagnostic(text, "calendar") for text in inputs.calendar_notes)],
        )
    pair_prices, source, warnings = _load_pair_prices(loader, paper_options.pair)
    return Reproduction._from_audit(
        reproduce_pair(pair_prices, paper_options.split, variation), source, warnings
    )


def _reproduce_paper_prices(options: dict[str, Any]) -> Reproduction:
    for name in options:
        if name not in ("figures", "split", "copulas", "params", "refresh", "offline"):
            raise InputError(
                f"{format_flag(name)} applies only to other prices than the paper's. "
                "Add --data sample, --data yahoo or --data FILE, or drop it."
            )
    paper_options, source = (
        pop_option_group(options, ReproduceOptions),
        pop_option_group(options, SourceOptions),
    )
    variation = Variation.from_options(paper_options)
    data = load_paper_prices(paper_options.figures, refresh=source.refresh, offline=source.offline)
    return Reproduction._from_audit(
        reproduce_pair(data.prices, paper_options.split, variation), data.source, data.warnings
    )


def _load_pair_prices(loader: PriceLoader, pair: Sequence[str]) -> tuple[pd.DataFrame, str, list[str]]:
    """Load two aligned price series. Return them with their source and warnings."""
    data = loader.load(pair or None, cleaned=False)  # the paper's accounting uses every price as given
    if len(tickers := data.prices.columns) != 2:
        remedy = "Add the other with a second --data."
        if len(tickers) > 2:
            remedy = "Choose them with --pair A,B, or fit a hedge with --target A --donors all."
        raise InputError(
            f"Two price series are needed, the target and then its hedge, but {data.source} has "
            f"{len(tickers)}: {format_list(tickers)}. {remedy}"
        )
    prices, dropped = align_prices(data.prices)
    require_tradeable(prices)
    return prices, data.source, [*data.warnings, *dropped]
