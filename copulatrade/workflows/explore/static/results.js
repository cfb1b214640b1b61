// Renders the server's payloads.

// The last status, and whether the page is asking the user to confirm that the holdout should be shown.
let sessionStatus;
let isConfirmingHoldout = false;

function renderStatus(status = sessionStatus) {
  sessionStatus = status;
  const { trial_count: trialCount, holdout_first: first, holdout_last: last, is_holdout_seen: isSeen } = status;
  const countText = `${trialCount.toLocaleString("en")} trial${trialCount === 1 ? "" : "s"}`;
  if (getElement("trial-count").textContent !== countText) getElement("trial-count").textContent = countText;

  const isShown = state.view?.holdout === "show";
  let text = `${first} to ${last} is held out. No plot or number here uses it.`;
  if (isShown) text = `The holdout, ${first} to ${last}, is included, and has been seen. It cannot test a later choice.`;
  else if (isSeen) text = `The holdout, ${first} to ${last}, is hidden, but has been seen. It is no longer a fair test.`;
  else if (isConfirmingHoldout) text = "The holdout is a fair test only once. Show it when your options are final.";
  getElement("holdout").hidden = state.tab === "saved";
  getElement("holdout").classList.toggle("seen", isSeen || isConfirmingHoldout);
  getElement("holdout-text").textContent = text;
  getElement("holdout-confirm").hidden = !isConfirmingHoldout;
  getElement("holdout-toggle").textContent = isConfirmingHoldout ? "Cancel" : `${isShown ? "Hide" : "Show"} the holdout`;
}

// Draws a figure, or hides its frame if `spec` is undefined.
function renderFigure(id, spec) {
  getElement(`${id}-figure`).hidden = !spec;
  return spec && drawPlot(id, spec.data, spec.layout);
}

function renderTiles(id, table, rowIndex = 0) {
  const createTile = (column, index) =>
    createElement("div", { title: column.description }, createElement("dt", {}, column.heading), createElement("dd", {}, table.cells[rowIndex][index]));
  replaceContent(id, ...table.columns.map(createTile));
}

function createSwatch(color) {
  const swatch = createElement("span", { class: "swatch" });
  swatch.style.color = color;
  return swatch;
}

// With `onSelect`, a row's first cell is a button. With `onSort`, each heading is one.
function createTable({ columns, cells, keys }, { onSelect, onSort, selectedKey } = {}) {
  const getClass = (column) => (column.is_number ? null : `left ${column.className ?? ""}`);
  const createHeading = (column) => {
    const order = onSort && state.table.sort === column.key && (state.table.descending ? "descending" : "ascending");
    const label = onSort ? createButton({ "data-key": column.key, onclick: () => onSort(column) }, column.heading) : column.heading;
    return createElement("th", { scope: "col", class: getClass(column), title: column.description || null, "aria-sort": order }, label);
  };
  const createRow = (rowCells, rowIndex) => {
    const key = keys[rowIndex];
    const isSelectable = Boolean(onSelect) && key !== null;
    const row = createElement("tr");
    rowCells.forEach((cell, index) => {
      const content = isSelectable && index === 0 ? createButton({ "data-key": `row-${key}` }, cell) : cell;
      row.append(createElement("td", { class: getClass(columns[index]) }, content));
    });
    row.classList.toggle("selectable", isSelectable);
    row.classList.toggle("mark", isSelectable && key === selectedKey);
    if (isSelectable) row.addEventListener("click", () => onSelect(key));
    return row;
  };
  const head = createElement("thead", {}, createElement("tr", {}, ...columns.map(createHeading)));
  return createElement("table", {}, head, createElement("tbody", {}, ...cells.map(createRow)));
}

function renderHeading(title, period) {
  getElement("title").textContent = title;
  getElement("period").textContent = period;
  document.title = `${title} · copulatrade`;
}

function renderOverview({ metrics, colors, row, equity, has_pairs: hasPairs }) {
  renderTiles("metric-tiles", metrics, metrics.keys.indexOf(row));
  const table = {
    columns: [{ heading: "Row" }, ...metrics.columns],
    cells: metrics.cells.map((cells, index) => [createElement("span", {}, createSwatch(colors[index]), metrics.keys[index]), ...cells]),
    keys: metrics.keys,
  };
  replaceContent("metrics", ...(metrics.keys.length > 1 ? [createTable(table, { onSelect: selectRow, selectedKey: row })] : []));
  getElement("pair-filter").hidden = document.querySelector('[data-table="pairs"]').hidden = !hasPairs;
  renderFigure("equity", equity);
}

// Without `checks`, shows that they are pending: the previous verdict was about another backtest.
function renderChecks(checks, isAboutLuck = true) {
  const verdict = getElement("verdict");
  verdict.classList.toggle("pending", !checks);
  const [conclusion, ...statistics] = (checks?.verdict ?? "Testing against luck…").split(/(?=Statistics: )/);
  verdict.replaceChildren(createElement("b", {}, isAboutLuck ? "Is it real? " : ""), conclusion, createElement("span", { class: "statistics" }, ...statistics));
  const { findings = [], warnings = [] } = checks ?? {};
  replaceContent("findings", ...findings.map((text) => createElement("li", {}, text)));
  replaceContent("warnings", ...warnings.map((text) => createElement("li", {}, text)));
  getElement("warnings-box").hidden = !warnings.length;
  getElement("findings-panel").hidden = !findings.length && !warnings.length;
}

function renderTablePage(table) {
  const { name, pair } = state.table;
  const { offset, row_count: rowCount, page_size: pageSize } = table;
  state.table.offset = offset;
  for (const button of getElement("table-names").children) button.setAttribute("aria-pressed", button.dataset.table === name);
  if (document.activeElement !== getElement("pair-filter")) getElement("pair-filter").value = pair;
  const handlers = {
    trades: { onSelect: (trade) => selectWindow({ trade }, true), selectedKey: state.trade },
    windows: { onSelect: (window) => selectWindow({ window }, true), selectedKey: state.window },
    pairs: { onSelect: (pairName) => changeTable(createTableQuery("trades", pairName)) },
  };
  const onSort = ({ key, is_number: isNumber }) =>
    changeTable({ sort: key, descending: state.table.sort === key ? !state.table.descending : isNumber, offset: 0 });
  replaceContent("table", createTable(table, { ...handlers[name], onSort }));
  const range = `${(offset + 1).toLocaleString("en")} to ${(offset + table.cells.length).toLocaleString("en")} of ${rowCount.toLocaleString("en")}`;
  getElement("page-range").textContent = rowCount ? range : `No ${name}`;
  bindPagerButton("previous-page", offset > 0, () => changeTable({ offset: offset - pageSize }));
  bindPagerButton("next-page", offset + pageSize < rowCount, () => changeTable({ offset: offset + pageSize }));
}

// aria-disabled, unlike disabled, lets the button keep the keyboard's focus.
function bindPagerButton(id, isEnabled, handler) {
  getElement(id).setAttribute("aria-disabled", !isEnabled);
  getElement(id).onclick = isEnabled ? handler : null;
}

// Draws the whole-period figures on one time axis. Zooming one zooms all.
function renderPairFigures(figures, period) {
  const ids = ["prices", "zscore", "diagnostics"];
  if (!figures.prices) return ids.forEach((id) => renderFigure(id));
  // Hundreds of trade marks would cover the prices, so they appear only on a click in the legend.
  for (const trace of figures.prices.data) if (trace.mode === "markers" || trace.fill) trace.visible = "legendonly";
  for (const axis of Object.values(figures.prices.layout)) if (axis.type === "log") axis.nticks = 4;
  for (const id of ids) {
    const { layout } = figures[id];
    Object.assign(layout, { margin: { l: 68 }, xaxis: { ...layout.xaxis, range: [...period] } });
    renderFigure(id, figures[id]);
    const plot = getElement(id);
    plot.removeAllListeners("plotly_relayout");
    plot.on("plotly_relayout", () => {
      const { range } = plot.layout.xaxis;
      const others = ids.map(getElement).filter((other) => `${other.layout.xaxis.range}` !== `${range}`);
      for (const other of others) Plotly.update(other, {}, { "xaxis.range": [...range] });
    });
  }
  getElement("diagnostics").removeAllListeners("plotly_click");
  getElement("diagnostics").on("plotly_click", ({ points }) => selectWindow({ window: points[0].pointIndex }, true));
}

function renderWindow({ index, label, siblings, diagnostics, trade, figures }) {
  const position = siblings.indexOf(index);
  getElement("window-title").textContent = label;
  getElement("window-range").textContent = `Window ${position + 1} of ${siblings.length}`;
  bindPagerButton("previous-window", position > 0, () => selectWindow({ window: siblings[position - 1] }));
  bindPagerButton("next-window", position + 1 < siblings.length, () => selectWindow({ window: siblings[position + 1] }));
  getElement("trade-text").textContent = trade ? `The outlined trade: ${trade.text}` : "";
  renderTiles("window-tiles", diagnostics);
  for (const figure of trade ? [figures.prices, figures.flags].filter(Boolean) : []) {
    const outline = { type: "rect", xref: "x", yref: "paper", x0: trade.entry, x1: trade.exit, y0: 0, y1: 1, line: { color: PALETTE[0], width: 1.5 } };
    figure.layout.shapes = [...(figure.layout.shapes ?? []), outline];
  }
  // The copula comes before the flags, since hiding it changes their width.
  for (const kind of ["prices", "copula", "flags"]) renderFigure(`window-${kind}`, figures[kind]);
}

function renderPins({ metrics, subjects, colors, equity }) {
  const describeChanges = ({ a, b, row, ...options }) =>
    Object.entries(options).map(([name, value]) => `${name.replace(PARAMETER_PREFIX, "")}=${value}`).join(", ") || "starting options";
  const createCells = (pin, index) => [
    createButton({ title: "Return to this view", "data-key": `open-${index}`, onclick: () => restorePin(index) }, createSwatch(colors[index]), metrics.keys[index]),
    `${subjects[index]}: ${describeChanges(pin)}`,
    ...metrics.cells[index],
    createButton({ "aria-label": `Remove ${metrics.keys[index]}`, "data-key": `remove-${index}`, onclick: () => removePin(index) }, "Remove"),
  ];
  const columns = [{ heading: "Pin" }, { heading: "View", className: "changes" }, ...metrics.columns, { heading: "" }];
  replaceContent("pins", createTable({ columns, cells: state.pins.map(createCells), keys: metrics.keys }));
  renderFigure("pin-equity", equity);
}

function renderSavedList({ entries, overlaps_holdout: overlapsHoldout }) {
  const createItem = (entry, index) => {
    const lines = [
      createElement("b", {}, entry.subject ? `${entry.subject} (${entry.kind})` : entry.kind),
      createElement("span", {}, entry.name.replace(/\/?[^/]+$/, "") || "."),
      createElement("span", {}, entry.first ? `${entry.first} to ${entry.last}` : `Saved ${entry.saved_at}`),
    ];
    if (overlapsHoldout[index]) lines.push(createElement("em", {}, "Opening it shows held-out dates."));
    else if (!entry.first) lines.push(createElement("em", {}, "Opening it may show held-out dates."));
    const attributes = { "data-key": entry.name, "aria-current": entry.name === state.saved, onclick: () => selectSaved(entry.name) };
    return createElement("li", {}, createButton(attributes, ...lines));
  };
  replaceContent("saved-list", ...entries.map(createItem));
  getElement("saved-note").textContent = entries.length
    ? `In ${setup.directory}, newest first.`
    : `${setup.directory} holds none yet. "Save run" adds one.`;
}
