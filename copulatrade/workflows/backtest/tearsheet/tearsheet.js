"use strict";
const byId = (id) => document.getElementById(id);
// The unpacked data, and the current selection.
let run;
const selection = { name: null, row: null, trades: [], pair: "", window: null, trade: null, listsAllTrades: false };
// The table and row from which the current trade or pair was opened.
let returnTarget = null;

function drawFigure(id, figure, view, change = () => {}) {
  const { data, layout } = fillSlots(figure, view);
  change(data, layout);
  const first = !byId(id).data;
  drawPlot(id, data, layout);
  if (first && ["overview", "prices", "flags"].includes(id)) byId(id).on("plotly_click", (event) => selectClickedTrade(id, event));
}

const spanViewDates = (axis, view) => ({ ...axis, range: [view.dates[0], view.dates.at(-1)] });

function createTextElement(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

// If the page embeds only some windows, an outline marks the bars that can be opened.
function outlineEmbeddedWindows([bars]) {
  if (run.largeBook) bars.marker.line = { color: "#17212b", width: bars.customdata.map((index) => (run.windows[index] ? 1.5 : 0)) };
}

// Renders one variant, except for the window section and the trade list.
function showCopula(name) {
  const row = run.rows[name];
  Object.assign(selection, { name, row, trades: listTrades(row.trades, run.spans), trade: null, listsAllTrades: false });
  byId("copula").value = name;
  for (const [key, text] of Object.entries(row.findings)) byId(`finding-${key}`)?.replaceChildren(text);
  // Hidden curves stay hidden, except for the selected one.
  const hidden = (byId("equity").data ?? []).filter((trace) => trace.visible === "legendonly" && trace.legendgroup !== name).map((trace) => trace.legendgroup);
  for (const span of document.querySelectorAll(".chosen")) span.textContent = name;
  for (const tableRow of document.querySelectorAll(".by-copula tbody tr")) tableRow.classList.toggle("mark", tableRow.cells[0].textContent === name);
  for (const [id, figure] of Object.entries(run.figures)) {
    drawFigure(id, figure, {}, (traces, layout) => {
      layout.uirevision = "kept";
      layout.legend = { ...layout.legend, uirevision: performance.now() };
      if (id === "drawdown") layout.showlegend = false;
      if (id === "equity" || id === "drawdown") for (const trace of traces) trace.visible = hidden.includes(trace.legendgroup) ? "legendonly" : true;
      for (const trace of traces.filter((trace) => id !== "intervals" || trace.legendgroup !== name)) {
        if (trace.legendgroup === name) Object.assign(trace, { zorder: 1, line: { ...trace.line, width: 2.2, dash: "solid" } });
        else trace.opacity = 0.5;
      }
    });
  }
  for (const [id, figure] of Object.entries(row.figures)) drawFigure(id, figure, {}, id === "holdings" ? outlineEmbeddedWindows : undefined);
  if (run.whole) {
    const view = { ...run.whole.shared, ...run.whole.rows[name] };
    drawFigure("overview", run.whole.figure, view, (_, layout) => Object.assign(layout, { uirevision: "kept", xaxis: spanViewDates(layout.xaxis, view) }));
    byId("overview-note").textContent = selection.trades.length < row.tradeCount ? `${formatNumber(selection.trades.length)} of ${formatTradeCount(row.tradeCount)} are marked: the latest, the best and the worst.` : "";
  }
  fillMonthly(row.monthly);
  if (row.pairs) fillPairs(row.pairs);
  for (const id of ["tickers", "groups"]) if (row[id]) fillHoldings(id, row[id]);
}

function selectCopula(name) {
  showCopula(name);
  fillTrades();
  showWindow();
  saveSelectionToUrl(true);
}

function describeWindow() {
  const count = selection.row.tradeCounts[selection.window];
  const listed = selection.trades.filter((trade) => trade.window === selection.window).length;
  if (!count) return "No trade opened in this window.";
  const cut = listed < count ? `, of which the page has room for ${listed ? formatNumber(listed) : "none"}; trades.csv has them all` : "";
  return `${formatTradeCount(count)} opened in this window${cut}.${listed ? " Choose one, on a plot or in the table, to see why it opened and closed." : ""}`;
}

function showWindow() {
  const { name, row, trade } = selection;
  const period = run.windows[selection.window];
  const view = period && { ...period.shared, ...period.rows[name] };
  const lines = trade ? describeTrade(trade, row.rule, period, view, run.netted) : [describeWindow()];
  if (!period) lines.push(`The page has no room for the bars of this window. In Python: ct.load(directory).plot("prices", ${JSON.stringify(name)}, ${selection.window}).`);
  byId("why").replaceChildren(...lines.map((line, index) => Object.assign(createTextElement("p", line), { className: trade && !index ? "outcome" : "" })));
  setSelectValue("window", selection.window, formatWindowLabel(selection.window));
  byId("return").hidden = !returnTarget;
  byId("drawn").hidden = !period;
  markTrade();
  if (!period) return;
  byId("window-facts").replaceChildren(...listWindowDetails(period).map(([term, value]) => {
    const fact = document.createElement("div");
    fact.append(createTextElement("dt", term), createTextElement("dd", value));
    return fact;
  }));
  if (byId("correlation")) byId("correlation").closest("figure").hidden = !row.windowFigures.correlation;
  if (run.vines) fillTable("vine", run.vines[selection.window] ?? []);
  for (const [id, figure] of Object.entries(row.windowFigures)) {
    drawFigure(id, figure, view, (_, layout) => {
      if (id !== "prices" && id !== "flags") return;
      // The two share their dates and margins, so that a signal lies under its fill.
      Object.assign(layout, { margin: { l: 64, r: 40 }, xaxis: spanViewDates(layout.xaxis, view) });
      const [x0, x1] = trade ? (id === "prices" ? [trade.entry, trade.exit] : [trade.opened, trade.closed]) : [];
      if (trade) (layout.shapes ??= []).push({ type: "rect", yref: "paper", x0, x1, y0: 0, y1: 1, line: { color: "#17212b", width: 1.5, dash: "dot" } });
    });
  }
}

function listWindowDetails(period) {
  const { trained, words, numbers } = selection.row.facts;
  const getWindowValues = (columns) => Object.entries(columns).map(([key, values]) => [key, values[run.windowIndices.indexOf(selection.window)]]).filter(([, value]) => value !== null && value !== "");
  return [
    ["Trained on", trained.map((dates) => dates[run.windowIndices.indexOf(selection.window)]).join(" to ")],
    ...getWindowValues(words).map(([key, value]) => [key[0].toUpperCase() + key.slice(1), value]),
    ["Fit", getWindowValues(numbers).map(([key, value]) => `${key} ${formatNumber(value)}`).join(", ") || "-"],
    ...Object.entries(period.facts),
  ];
}

const formatWindowLabel = (index) => `${run.spans.start[index]} to ${run.spans.end[index]}${byId("pair") ? `, ${run.spans.pair[index]}` : ""}`;

// Sets a <select>, and adds the option if the truncated list lacks it.
function setSelectValue(id, value, label) {
  byId(id).value = value;
  if (byId(id).selectedIndex < 0) byId(id).add(new Option(label, value, false, true));
}

// `from` is the id of the list or plot where the choice was made, if that is elsewhere on the page.
function goToWindow(window, trade = null, from = null) {
  if (selection.pair && selection.pair !== run.spans.pair[window]) filterByPair("");
  Object.assign(selection, { window, trade });
  if (from) returnTarget = { trades: { list: from, trade }, pairs: { list: from, pair: selection.pair } }[from] ?? null;
  else if (returnTarget?.trade && trade) returnTarget.trade = trade;
  showWindow();
  saveSelectionToUrl(Boolean(from));
  if (!from) return;
  byId("inside").scrollIntoView();
  byId("why").focus({ preventScroll: true });
}

function returnToList(options) {
  if (!returnTarget) return;
  const tableRows = [...byId(returnTarget.list).tBodies[0].rows];
  const origin = tableRows.find((tableRow) => (returnTarget.trade ? tableRow.trade === returnTarget.trade : tableRow.cells[0].textContent === returnTarget.pair));
  setTabStop(origin?.onclick ? origin : tableRows.find((tableRow) => tableRow.onclick))?.focus(options);
}

// Lists only one pair's windows and trades, or with "", all.
function filterByPair(pair) {
  const windows = run.windowIndices.filter((index) => !pair || run.spans.pair[index] === pair);
  byId("window").replaceChildren(...windows.map((index) => new Option(formatWindowLabel(index), index)));
  selection.pair = pair;
  if (byId("pair")) setSelectValue("pair", pair, pair);
  fillTrades();
}

function openPair(pair, from = null) {
  filterByPair(pair);
  const drawn = run.windowIndices.findLast((index) => run.spans.pair[index] === pair);
  goToWindow(pair ? drawn ?? run.spans.pair.lastIndexOf(pair) : selection.window, null, from);
}

// A window has one trade at a time, so the entry date identifies it.
function saveSelectionToUrl(step) {
  const { name, pair, window, trade } = selection;
  urlState.set({ copula: name === run.best ? null : name, pair, window: window === run.latest && !trade ? null : window, trade: trade?.entry ?? null }, { pushHistory: step });
}

// Applies the URL's query. Values that this run does not have are ignored.
function restoreSelectionFromUrl() {
  const name = run.names.includes(urlState.get("copula")) ? urlState.get("copula") : run.best;
  const pair = byId("pair") && run.spans.pair.includes(urlState.get("pair")) ? urlState.get("pair") : "";
  const number = /^\d+$/.test(urlState.get("window")) ? Number(urlState.get("window")) : Infinity;
  if (name !== selection.name) showCopula(name);
  selection.window = number < run.spans.pair.length ? number : pair ? run.spans.pair.lastIndexOf(pair) : run.latest;
  selection.trade = selection.trades.find((trade) => trade.window === selection.window && trade.entry === urlState.get("trade")) ?? null;
  filterByPair(pair);
  showWindow();
}

// The next or the previous trade, window by window.
function stepTrade(by) {
  const trades = getListedTrades().sort((a, b) => a.window - b.window);
  const near = by > 0 ? trades.find((trade) => trade.window >= selection.window) : trades.findLast((trade) => trade.window <= selection.window);
  const next = selection.trade ? trades[trades.indexOf(selection.trade) + by] : near;
  if (next) goToWindow(next.window, next);
}

// A click on a marker picks its trade. Elsewhere on a line, it picks the trade or the window of that date.
function selectClickedTrade(id, { points: [point] }) {
  const date = point.data.x[point.pointIndex];
  const [first, last] = id === "flags" ? ["opened", "closed"] : ["entry", "exit"];
  const trades = selection.trades.filter((trade) => id === "overview" || trade.window === selection.window);
  const held = trades.filter((trade) => trade[first] <= date && date <= trade[last]);
  const trade = point.data.legendgroup === "close" ? held[0] : held.at(-1);
  if (trade) goToWindow(trade.window, trade, id === "overview" ? id : null);
  else if (id === "overview") goToWindow(Math.max(0, run.spans.start.findLastIndex((start) => start <= date)), null, id);
}

function addEventListeners() {
  byId("copula").onchange = () => selectCopula(byId("copula").value);
  byId("window").onchange = () => goToWindow(Number(byId("window").value));
  byId("earlier").onclick = () => stepTrade(-1);
  byId("later").onclick = () => stepTrade(1);
  byId("more").onclick = () => {
    selection.listsAllTrades = true;
    fillTrades();
  };
  byId("trades").tHead.addEventListener("click", () => byId("more").hidden || fillTrades());
  if (byId("pair")) byId("pair").onchange = () => openPair(byId("pair").value);
  for (const tableRow of document.querySelectorAll(".by-copula tbody tr")) tableRow.onclick = () => selectCopula(tableRow.cells[0].textContent);
  byId("return").onclick = () => returnToList();
  byId("why").addEventListener("keydown", (event) => event.key === "Escape" && returnToList());
  urlState.addListener(() => {
    const inside = byId("why") === document.activeElement;
    restoreSelectionFromUrl();
    if (inside) returnToList({ preventScroll: true });
  });
  byId("holdings")?.on("plotly_click", ({ points: [bar] }) => {
    if (!run.windows[bar.customdata]) return;
    filterByPair(byId("pair") ? run.spans.pair[bar.customdata] : "");
    goToWindow(bar.customdata, null, "holdings");
  });
  byId("equity").on("plotly_restyle", ([change, traces]) => Plotly.restyle("drawdown", change, traces));
  byId("equity").on("plotly_relayout", () => Plotly.relayout("drawdown", { "xaxis.range": [...byId("equity").layout.xaxis.range] }));
}

unpackData(JSON.parse(byId("data").textContent)).then((data) => {
  run = data;
  for (const table of document.querySelectorAll("table:has(.swatch)")) table.classList.add("by-copula");
  const pairs = new Set(run.spans.pair);
  run.embeddedPairs = new Set(run.windowIndices.map((index) => run.spans.pair[index]));
  byId("pair")?.append(...[...run.embeddedPairs].sort().map((pair) => new Option(pair, pair)));
  if (byId("pair") && run.embeddedPairs.size < pairs.size) byId("pair").options[0].text = `All (${formatNumber(run.embeddedPairs.size)} of ${formatNumber(pairs.size)} are in this menu)`;
  for (const [id, figure] of Object.entries(run.whole?.spreadFigures ?? {})) drawFigure(id, figure);
  restoreSelectionFromUrl();
  addEventListeners();
  // The tables were empty at load, so the browser's own scroll to the fragment was at the wrong offset.
  const opened = performance.getEntriesByType("navigation")[0]?.type === "navigate";
  if (opened) byId(location.hash.slice(1) || (urlState.get("window") ? "inside" : ""))?.scrollIntoView();
  document.body.dataset.ready = "true";
});
