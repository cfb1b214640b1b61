"use strict";
// The tables that the page fills: trades, pairs, holdings and months.
const INITIAL_ROW_COUNT = 1000;
// As in tearsheet.css.
const PRINTED_ROW_COUNT = 60;

// Fills a table with activatable rows, using a roving tabindex: the arrow keys move between rows.
// A row for which `canOpen` is false is plain text.
function fillList(id, rows, open, canOpen = () => true) {
  fillTable(id, rows, (cell, value, index, dataIndex) => {
    if (index >= rows[dataIndex].length - 2) cell.classList.add(value.startsWith("-") ? "loss" : "gain");
    if (index > 0 || !canOpen(dataIndex)) return;
    cell.replaceChildren(Object.assign(createTextElement("button", value), { type: "button", className: "link", tabIndex: -1 }));
    Object.assign(cell.parentElement, { dataIndex, onclick: () => open(dataIndex) });
  });
  const body = byId(id).tBodies[0];
  const listLinkRows = () => [...body.rows].filter((tableRow) => tableRow.onclick);
  setTabStop(listLinkRows()[0]);
  byId(id).tHead.onclick = () => setTabStop(listLinkRows()[0]);
  body.onkeydown = (event) => {
    const linkRows = listLinkRows();
    const next = linkRows[linkRows.indexOf(event.target.closest("tr")) + { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (!next) return;
    event.preventDefault();
    setTabStop(next).focus();
  };
}

// Moves the table's tab stop to `tableRow`, and returns its button.
function setTabStop(tableRow) {
  tableRow?.parentElement.querySelector("[tabindex='0']")?.setAttribute("tabindex", -1);
  return tableRow && Object.assign(tableRow.querySelector("button"), { tabIndex: 0 });
}

const getListedTrades = () => selection.trades.filter((trade) => !selection.pair || trade.pair === selection.pair);
const formatTradeCount = (count) => `${formatNumber(count)} trade${count === 1 ? "" : "s"}`;

function fillTrades() {
  const all = getListedTrades().reverse();
  // A sorted table lists every trade; otherwise only the latest would be sorted.
  const sorted = byId("trades").querySelector("th[aria-sort]");
  const trades = sorted || selection.listsAllTrades || all.indexOf(selection.trade) >= INITIAL_ROW_COUNT ? all : all.slice(0, INITIAL_ROW_COUNT);
  fillList("trades", trades.map((trade) => buildTradeCells(trade, run.reasons)), (dataIndex) => goToWindow(trades[dataIndex].window, trades[dataIndex], "trades"));
  for (const tableRow of byId("trades").tBodies[0].rows) tableRow.trade = trades[tableRow.dataIndex];
  markTrade();
  const count = selection.row.tradeCounts.reduce((sum, tradeCount, index) => sum + (!selection.pair || run.spans.pair[index] === selection.pair ? tradeCount : 0), 0);
  const which = `${formatTradeCount(count)}${selection.pair ? ` in ${selection.pair}` : ""}`;
  const listed = !trades.length ? `The page has no room for the ${which}`
    : run.largeBook ? `${formatNumber(trades.length)} of ${which} are listed, all from the windows that the page draws`
    : `${formatNumber(trades.length)} of ${which} are listed, the latest first`;
  byId("trades-note").textContent = count ? `${trades.length < count ? listed : which}; trades.csv has them all.` : "No trades.";
  byId("trades-printed").textContent = trades.length > PRINTED_ROW_COUNT ? `The first ${PRINTED_ROW_COUNT} are printed.` : "";
  byId("more").hidden = trades.length === all.length;
}

function markTrade() {
  for (const tableRow of byId("trades").tBodies[0].rows) {
    if (tableRow.classList.toggle("mark", tableRow.trade === selection.trade)) setTabStop(tableRow);
  }
}

function fillPairs({ rows, note }) {
  fillList("pairs", rows, (dataIndex) => openPair(rows[dataIndex][0], "pairs"), (dataIndex) => run.embeddedPairs.has(rows[dataIndex][0]));
  byId("pairs-note").textContent = note;
  byId("pairs-printed").textContent = rows.length > PRINTED_ROW_COUNT ? `The first ${PRINTED_ROW_COUNT / 2} and the last ${PRINTED_ROW_COUNT / 2} are printed.` : "";
}

function fillHoldings(id, { rows, note }) {
  fillTable(id, rows, (cell, value, index) => index === rows[0].length - 1 && cell.classList.add(value.startsWith("-") ? "loss" : "gain"));
  byId(`${id}-note`).textContent = note;
  byId(`${id}-printed`).textContent = rows.length > PRINTED_ROW_COUNT ? `The first ${PRINTED_ROW_COUNT} are printed.` : "";
}

function fillMonthly(rows) {
  const scale = Math.max(0.1, ...rows.flatMap((row) => row.slice(1, 13).map(Math.abs)));
  fillTable("monthly", rows, (cell, value, index) => {
    if (index === 0 || value === null) return;
    cell.textContent = (Math.abs(value) < 0.05 ? 0 : value).toFixed(1);
    const strength = 0.55 * Math.min(1, Math.abs(value) / scale);
    if (index < 13) cell.style.background = `rgba(${value < 0 ? "213,94,0" : "0,114,178"},${strength})`;
    else cell.style.fontWeight = 600;
  });
}
