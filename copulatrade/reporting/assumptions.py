"""Text descriptions of a run's data and options."""

from collections.abc import Mapping
from typing import Any

from copulatrade.config.backtest.selection import DEFAULT_TOP, SCORES
from copulatrade.config.options import format_flag
from copulatrade.config.strategy_names import (
    BASELINE_NAMES,
    derive_strategy_name,
    name_strategies,
    split_params,
)
from copulatrade.errors import format_count, format_list
from copulatrade.plugins.components import get_component_name, is_builtin_name
from copulatrade.plugins.kinds import HEDGE
from copulatrade.reporting.labels import format_base_names

_SOURCE_LABELS = {
    "sample": "the bundled sample of 20 US stocks (from skfolio)",
    "yahoo": "Yahoo Finance",
    "DataFrame": "a DataFrame",
}
_PARSER_OPTIONS = (
    *("date_format", "date_column", "price_column", "ticker_column", "decimal"),
    *("encoding", "sheet", "timezone", "file_timezone", "duplicates"),
)


def format_data_source(data: Mapping[str, Any]) -> str:
    """Format the price source, without parent directories.

    Parameters
    ----------
    data : mapping
        The `data` section of a result summary.
    """
    return _SOURCE_LABELS.get(data["source"]) or format_base_names(data["source"])


def list_assumptions(config: Mapping[str, Any], data: Mapping[str, Any]) -> list[tuple[str, str]]:
    """List the assumptions of a run as (term, description) pairs, omitting unused options.

    Parameters
    ----------
    config, data : mapping
        The `config` and `data` sections of a result summary.
    """
    periods = config["periods_per_year"] or data["periods_per_year"]
    strategies = name_strategies(config["strategy"])
    limits = [f"a loss of {config['stop_loss']:.1%}"] if config["stop_loss"] else []
    limits += [format_count(config["max_hold"], "bar")] if config["max_hold"] else []
    descriptions = {
        "Prices": _format_prices(config, data),
        "Read with": _format_parser_options(config),
        "Period": f"{data['first']} to {data['last']}: {data['bars']:,} bars, {periods:,g} a year",
        "Traded from": config.get("trade_from") and f"{config['trade_from']}; earlier bars only train",
        "Tickers": format_list(data["tickers"]),
        "Adjusted": config.get("adjusted") and "The prices are declared to be adjusted for splits",
        "Stated splits": format_list(config.get("stock_splits") or ()),
        "Filled-in bars": config.get("drop_filled") and "Dropped, by --drop-filled",
        "Left out": format_list(config.get("exclude") or ()),
        "Members": _format_table_option(config, "members", "Those of a window's last training bar, by {}"),
        "Groups": _format_table_option(config, "groups", "Tickers are traded within one group, by {}"),
        **_describe_selection(config),
        "Windows": _format_windows(config),
        "Copulas": not {*strategies.values()} <= {*BASELINE_NAMES} and ", ".join(config["copulas"]),
        "Fit": _format_fit(config),
        "Preset": config.get("preset"),
        "Strategy": _format_strategies(config),
        "Blend": config.get("blend") and "The mean of the other rows' signals, traded as one account",
        "Series": format_list([str(series).partition("=")[0] for series in config.get("series") or ()]),
        "Baselines": config["baselines"] and "Rules that use no copula, on the same windows",
        "Limits": limits and f"Close a trade after {' or '.join(limits)}",
        "Timing": _format_timing(config),
        "Size": _format_sizing(config),
        "Account": _format_account(config),
        "Risk limits": _format_risk_limits(config),
        "Hours": _format_hours(config),
        "Costs": _format_costs(config),
        "Financing": _format_financing(config, data),
        "Gaps": _format_gap_handling(config),
        "Benchmark": config["benchmark"],
        "Factors": _format_table_option(config, "factors", "From {}"),
        "Start dates asked for": config.get("starts") is not None and f"{config['starts']:,}",
        "Tried before": _format_prior_trials(config),
        "Seed": str(config["seed"]),
        "Checksum of the prices": data["checksum"][:16],
    }
    return [(term, value) for term, value in descriptions.items() if value]


def format_timing_and_costs(config: Mapping[str, Any]) -> str:
    """Format the fill timing and the costs as a note for an exported table.

    Parameters
    ----------
    config : mapping
        The `config` section of a result summary.
    """
    return f"{_format_timing(config)}. Costs: {_format_costs(config)}."


def _format_table_option(config: Mapping[str, Any], key: str, template: str) -> str:
    """Format `template` with the file name of the table option `key`. Return "" if it is unset."""
    table = config.get(key)
    return (
        ""
        if table is None
        else template.format(format_base_names(table) if isinstance(table, str) else "a table")
    )


def _format_prices(config: Mapping[str, Any], data: Mapping[str, Any]) -> str:
    conversions = {"column": format_list(data["columns"]), "resampled to": config.get("resample")}
    conversions["in"] = config.get("currency")
    conversions["in bars of"] = config.get("interval") if config.get("interval") != "1d" else None
    return ", ".join(
        [
            format_data_source(data),
            *(f"{prefix} {value}" for prefix, value in conversions.items() if value),
        ]
    )


def _format_parser_options(config: Mapping[str, Any]) -> str:
    return ", ".join(f"{format_flag(key)} {config[key]}" for key in _PARSER_OPTIONS if config.get(key))


def _describe_selection(config: Mapping[str, Any]) -> dict[str, str]:
    if measure := config.get("partners"):
        against = config["against"] or "them, equally"
        descriptions = {
            "Partners": f"Three, by the {measure} measure; the target is traded against {against}"
        }
        if config["universe"]:
            ranker = config["targets_by"] or config["copulas"][0]
            descriptions["Targets"] = (
                f"Top {config.get('top') or DEFAULT_TOP}, ranked with {ranker}; equal capital each"
            )
        return descriptions
    if reference := config.get("reference"):
        gate = "" if config["gate"] == "none" else f" that pass the {config['gate']} test"
        return {"Pairs": f"One in each window, among spreads against {reference}{gate}"}
    if config["target"]:
        max_donors = config["max_donors"]
        return {
            "Basket": f"At most {max_donors} donors"
            if max_donors
            else "L1 penalty by time-ordered cross-validation"
        }
    if pairs := config.get("pairs"):
        count = format_base_names(pairs) if isinstance(pairs, str) else f"{len(pairs):,}"
        has_weights = not isinstance(pairs, str) and any(len(row) > 2 and "weight" in row[2] for row in pairs)
        allocation = "capital by weight" if has_weights else "equal capital each"
        return {"Pairs": f"Named in advance ({count}); {allocation}"}
    if config.get("per_ticker"):
        return {
            "Pairs": f"Each ticker's best {config['per_ticker']} by {config['select']}; equal capital each"
        }
    if config["universe"]:
        disjoint_note = ", no ticker twice" if config["disjoint"] else ""
        top, selector = config.get("top"), config["select"]
        if selector in SCORES:
            return {"Pairs": f"Top {top or DEFAULT_TOP} by {selector}{disjoint_note}; equal capital each"}
        scope, name = f"Top {top}" if top else "All", format_base_names(str(selector))
        name += _format_component_params(config.get("select_params"))
        return {"Pairs": f"{scope} from the selector {name}{disjoint_note}, at its weights"}
    return {}


def _format_windows(config: Mapping[str, Any]) -> str:
    if config["split"] is not None:
        return f"One, split at {config['split']}"
    history = "all earlier returns" if config["expanding"] else f"{config['train']:,} returns"
    period = {"half": "half year"}.get(config.get("refit") or "", config.get("refit"))
    length = f"until the next calendar {period} begins" if period else format_count(config["trade"], "bar")
    cohorts = f", in {config['cohorts']} staggered cohorts" if config["cohorts"] > 1 else ""
    return f"Fit on {history}, then trade {length}{cohorts}"


def _format_strategies(config: Mapping[str, Any]) -> str:
    strategies, descriptions = name_strategies(config["strategy"]), []
    for name, params in split_params(config["params"], list(strategies)).items():
        title = format_base_names(strategies[name])
        if name != derive_strategy_name(strategies[name]):
            title = f"{name} ({title})"
        parameters = ", ".join(f"{key}={value}" for key, value in params.items())
        descriptions.append(f"{title}: {parameters}" if parameters else title)
    return "; ".join(descriptions)


def _format_fit(config: Mapping[str, Any]) -> str:
    fit_input = "log returns" if config["input"] == "returns" else "the levels of log prices"
    if config.get("reference"):
        fit_input = "the levels of the two spreads"
    estimator = f"the estimator {config['estimator']}" if config["estimator"] else "default estimators"
    text = f"To {fit_input}, with {config['margins'].replace(',', ' or ')} margins and {estimator}"
    if selecting_models := [name for name in ("auto", "vine") if name in config["copulas"]]:
        text += f"; for {' and '.join(selecting_models)}, {config['criterion']} chooses"
        text += f" among {', '.join(config['candidates'])}" if config.get("candidates") else ""
    return text


def _format_timing(config: Mapping[str, Any]) -> str:
    if not config["lag"]:
        return "A signal is filled at the close that gave it"
    return (
        f"A signal is filled at the {config.get('fill', 'close')} {format_count(config['lag'], 'bar')} later"
    )


def _format_hedge(config: Mapping[str, Any]) -> str:
    hedge, params = config.get("hedge", "dollar"), config.get("hedge_params")
    if isinstance(hedge, int | float):
        return f"with {hedge:g} dollars of leg B per dollar of leg A"
    name = get_component_name(HEDGE, hedge)
    if not params and is_builtin_name(HEDGE, name):
        return str(vars(HEDGE.builtins[name])["description"])
    return f"with leg B sized by the hedge model {name}{_format_component_params(params)}"


def _format_component_params(params: Mapping[str, object] | None) -> str:
    settings = ", ".join(f"{key}={value}" for key, value in dict(params or {}).items())
    return f" ({settings})" if settings else ""


def _format_sizing(config: Mapping[str, Any]) -> str:
    legs = _format_hedge(config)
    lots = f"; shares rounded toward zero to multiples of {config['lot']:,g}" if config.get("lot") else ""
    gross = f"Gross exposure at a full signal is {100 * config.get('leverage', 1):,g}% of equity"
    netted = "; short donors in a basket add to it" if config["target"] and not config.get("partners") else ""
    return f"{gross}, {legs}, from {config['capital']:,.10g}{netted}{lots}; no margin calls"


def _format_account(config: Mapping[str, Any]) -> str:
    if config.get("account", "separate") == "separate":
        prices = config.get("size_on", "fill")
        return f"Separate: each pair trades and pays for itself, with shares counted at the {prices}'s prices"
    text = (
        "Netted: one order for each ticker, when it is further from its target than "
        f"{config['buffer']:g} of its full weight"
    )
    if config.get("slots"):
        text += f"; at most {format_count(config['slots'], 'pair')} open"
    if config.get("target_vol"):
        text += f"; scaled toward a volatility of {100 * config['target_vol']:g}% a year"
    return text


def _format_risk_limits(config: Mapping[str, Any]) -> str:
    if config.get("account") != "netted":
        return ""
    limits = {"max_weight": "one ticker", "max_group": "one group", "max_gross": "all positions"}
    parts = [f"{100 * config[key]:g}% in {scope}" for key, scope in limits.items() if config.get(key)]
    return f"Of equity, at most {', '.join(parts)}" if parts else ""


def _format_hours(config: Mapping[str, Any]) -> str:
    parts = [f"Positions are held only within {config['hours']}"] if config.get("hours") else []
    if config.get("calendar"):
        parts.append(f"Sessions are those of {config['calendar']}")
    return ". ".join(parts)


def _format_costs(config: Mapping[str, Any]) -> str:
    min_fee_note = f" (at least {config['min_fee']:,g} an order)" if config.get("min_fee") else ""
    parts = [
        f"{config['fee_bps']:g} bps fee{min_fee_note} and {config['slippage_bps']:g} bps slippage on each leg"
    ]
    if config.get("fee_per_share"):
        parts.append(f"{config['fee_per_share']:g} a share")
    if config.get("impact"):
        parts.append(f"square-root impact with a factor of {config['impact']:g}")
    parts.append(f"{config['borrow_bps']:g} bps a year to borrow")
    return "; ".join(parts) + _format_table_option(config, "costs", "; a ticker's own where {} gives them")


def _format_financing(config: Mapping[str, Any], data: Mapping[str, Any]) -> str:
    rate, parts = config.get("cash_rate", 0), []
    if not isinstance(rate, int | float):
        parts.append(_format_table_option(config, "cash_rate", "Cash earns the rates in {}"))
        units = (data.get("cash_rate_units") or "").rstrip(".")
        parts.append(units.replace(rate, "It") if isinstance(rate, str) else units)
    elif rate:
        parts.append(f"Cash earns {100 * rate:g}% a year")
    if config.get("margin_bps"):
        parts.append(f"Long value beyond equity costs {config['margin_bps']:g} bps a year")
    if config.get("funding") == "exchange":
        parts.append("Funding is paid at the exchange's rates")
    else:
        parts.append(_format_table_option(config, "funding", "Funding is paid at the rates in {}"))
    if config.get("funding_timezone"):
        parts.append(f"The times of funding are in {config['funding_timezone']}")
    return ". ".join(filter(None, parts))


def _format_prior_trials(config: Mapping[str, Any]) -> str:
    parts = [
        f"{format_base_names(record['name'])} ({format_count(record['trials'], 'trial')})"
        for record in config.get("after") or ()
    ]
    if config.get("trials"):
        parts.append(format_count(config["trials"], "unsaved trial"))
    return "; ".join(parts)


def _format_gap_handling(config: Mapping[str, Any]) -> str:
    if "max_gap" not in config:
        return ""
    change = f" changed by {100 * config['delisting_return']:+g}%" if config["delisting_return"] else ""
    return (
        f"Orders wait for a price. After more than {format_count(config['max_gap'], 'bar')} without one, "
        f"a ticker counts as delisted, at its last price{change}"
    )
