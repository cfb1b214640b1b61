"use strict";
// Formats a variant's trades as table cells and as text.
const createFormatter = (options) => {
  const format = new Intl.NumberFormat("en-US", { signDisplay: "negative", ...options }).format;
  return (value) => (value === null || value === undefined ? "-" : format(value));
};
const twoDecimals = { minimumFractionDigits: 2, maximumFractionDigits: 2 };
const [formatMoney, formatPercent] = [createFormatter(twoDecimals), createFormatter({ ...twoDecimals, style: "percent" })];
const formatNumber = createFormatter({ maximumSignificantDigits: 6 });

// From columns to an object for each trade, in order of time.
function listTrades(columns, spans) {
  const entries = Object.entries(columns);
  return columns.entry.map((_, index) => {
    const trade = Object.fromEntries(entries.map(([key, values]) => [key, values[index]]));
    return { ...trade, pair: spans.pair[trade.window], side: trade.side_a > 0 ? "long" : "short" };
  });
}

function buildTradeCells(trade, reasons) {
  const prices = [trade.entry_price_a, trade.exit_price_a, trade.entry_price_b, trade.exit_price_b].map(formatNumber);
  const outcome = [formatMoney(trade.costs), formatMoney(trade.profit), formatPercent(trade.return)];
  return [trade.entry, trade.exit, trade.pair, trade.side, reasons[trade.reason] ?? trade.reason, formatNumber(trade.bars), ...prices, ...outcome];
}

// What `rule` watched on a date, as in "flag A was -0.71 and flag B was 0.64".
function describeIndicators(rule, view, date) {
  const index = view ? view.dates.indexOf(date) : -1;
  if (index < 0 || view.gauge_a[index] === null) return "";
  return rule.gauges.map((name, indicatorIndex) => `${name} was ${formatNumber([view.gauge_a, view.gauge_b][indicatorIndex][index])}`).join(" and ");
}

// Built-in strategies explain their signals. The fallbacks cover plug-ins and exits forced by the account.
function describeExit(trade, rule) {
  return rule.explanations[trade.reason] ?? {
    signal: "the strategy went flat",
    flip: "the strategy turned to the other side",
    flag_stop: "the strategy gave up",
    window_end: trade.closed === trade.exit ? "its window ended" : "its window was about to end",
    session_end: "the trading hours were about to end",
    max_hold: "it had been held for the most bars allowed",
    stop_loss: "its loss reached the stop loss",
    no_price: "a ticker counted as delisted",
    ruin: "its equity reached zero",
  }[trade.reason] ?? `of this: ${run.reasons[trade.reason] ?? trade.reason}`;
}

// Returns sentences on the outcome, entry and exit. `period` is undefined if the window is not embedded.
function describeTrade(trade, rule, period, view, netted) {
  const [a, b] = period?.legs ?? ["leg A", "leg B"];
  const describeFill = (side, name, price) => `${side > 0 ? "bought" : "sold"} ${name} at ${formatNumber(price)}`;
  const describeFills = (sign, end) => `${describeFill(sign * trade.side_a, a, trade[`${end}_price_a`])} and ${describeFill(sign * trade.side_b, b, trade[`${end}_price_b`])}`;
  const [before, after] = [trade.opened, trade.closed].map((date) => describeIndicators(rule, view, date));
  const cause = rule.explanations[trade.side] ?? `the strategy went ${trade.side}`;
  const outcome = `${trade.profit < 0 ? "lost" : "made"} ${formatMoney(Math.abs(trade.profit))} (${formatPercent(trade.return)})`;
  return [
    `${trade.side_a > 0 ? "Long" : "Short"} ${trade.pair}, ${formatNumber(trade.bars)} bar${trade.bars === 1 ? "" : "s"}: it ${outcome} after costs of ${formatMoney(trade.costs)}.`,
    `Opened because on ${trade.opened} ${cause}${before && ` (${before})`}. On ${trade.entry} it ${describeFills(1, "entry")}.`,
    trade.reason === "open"
      ? `It is still open, and valued at the prices of ${trade.exit}.`
      : `Closed because on ${trade.closed} ${describeExit(trade, rule)}${after && ` (${after})`}. On ${trade.exit} it ${describeFills(-1, "exit")}.`,
    ...(rule.sized ? ["In between, its size followed the signal, so its profit is not that of these prices alone."] : []),
    ...(netted ? ["These are the pair's own fills, on paper. The account traded only each ticker's net order."] : []),
  ];
}
