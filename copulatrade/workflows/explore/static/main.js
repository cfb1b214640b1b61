// Connects the user's actions to requests, and their responses to the page.

// A view's slower requests wait this long, so that they do not delay the next move of a slider.
const DETAIL_DELAY_MS = 200;
const DETAIL_ENDPOINTS = ["checks", "pair", "table", "window", "pins", "partners"];

// The payload of the backtest or saved result on the page, or null.
let overview = null;
let detailTimer;

const getSource = () => (state.tab === "saved" ? { saved: state.saved, row: state.row } : { view: state.view, row: state.row });

function cancelDetails() {
  clearTimeout(detailTimer);
  abortRequests(...DETAIL_ENDPOINTS);
}

function clearSelection() {
  Object.assign(state, { window: null, trade: null, table: createTableQuery() });
}

function updatePanels() {
  const [isPair, isSaved] = [state.tab === "pair", state.tab === "saved"];
  const hasBacktest = Boolean(overview?.metrics);
  const visibility = {
    "controls": !isSaved,
    "partners-panel": isPair,
    "saved-panel": isSaved,
    "actions": hasBacktest && !isSaved,
    "pin": !isPair,
    "code": hasBacktest && !isSaved && getElement("show-code").ariaExpanded === "true",
    "source-notice": Boolean(setup.source_notice) && !isSaved,
    "pair-panel": hasBacktest && isPair,
    "result-panel": overview !== null && !isPair,
    "backtest-panel": hasBacktest,
    "pins-panel": !isSaved && state.pins.length > 0,
    "window-panel": hasBacktest && (isPair || state.window !== null || state.trade !== null),
    "window-prices-figure": !isPair,
  };
  for (const [id, isVisible] of Object.entries(visibility)) getElement(id).hidden = !isVisible;
  if (isPair || !overview) getElement("findings-panel").hidden = true;
  for (const button of getElement("tabs").children) button.ariaCurrent = button.dataset.tab === state.tab ? "page" : null;
  renderStatus();
}

// Runs the backtest of the controls' values. On failure, the last good view stays on the page.
async function submitView(changedControl = null, { keepsSelection = false } = {}) {
  clearTimeout(sliderTimer);
  if (state.tab === "saved") return;
  cancelDetails();
  const view = { ...draftView };
  const table = keepsSelection ? state.table : { ...state.table, offset: 0 };
  const payload = await postQuery("backtest", { view, row: state.row, table });
  if (!payload) return;
  clearErrors();
  if (payload.error) {
    showError(payload.control ?? changedControl, payload.error);
    if (overview) loadDetails();
    else renderHeading("Explorer", "Correct the option with the message, or reset the options.");
    return;
  }
  if (!keepsSelection) {
    const hasSameWindows = changedControl?.startsWith(PARAMETER_PREFIX) || changedControl === "copulas";
    Object.assign(state, { trade: null, window: hasSameWindows ? state.window : null, table });
    getElement("message").textContent = "";
  }
  if (!payload.has_pairs && state.table.name === "pairs") state.table = createTableQuery();
  [overview, state.view] = [payload, view];
  writeAddress();
  updatePanels();
  renderHeading(payload.title, `Traded from ${payload.first} to ${payload.last}, on prices from ${setup.source}.`);
  renderTickers(payload.tickers);
  getElement("command").textContent = payload.command ?? "No flag can turn off a switch of a preset or a config file. Use the Python call.";
  getElement("copy-command").hidden = !payload.command;
  getElement("python").textContent = payload.python;
  if (state.tab === "backtest") {
    renderChecks(null);
    renderOverview(payload);
    renderTablePage(payload.table);
  }
  detailTimer = setTimeout(loadDetails, state.tab === "pair" ? 0 : DETAIL_DELAY_MS);
}

function loadDetails() {
  const isDraftShown = getDraftValue(partnerLeg) === (state.view[partnerLeg] ?? getStartingValue(partnerLeg));
  if (state.tab === "pair") loadPairFigures();
  if (state.tab === "pair" && isDraftShown) loadPartners();
  if (!getElement("window-panel").hidden) loadWindow();
  // The pins come first, since one from the address may be a new trial.
  if (state.tab === "backtest") loadPins().then((isCurrent) => isCurrent && loadChecks());
}

async function loadChecks() {
  const payload = await postQuery("checks", getSource());
  if (payload) renderChecks(payload.error ? { verdict: payload.error } : payload);
}

async function loadPairFigures() {
  const payload = await fetchPayload("pair", getSource());
  if (payload) renderPairFigures(payload.figures, [overview.first, overview.last]);
}

async function loadWindow() {
  const payload = await postQuery("window", { ...getSource(), window: state.window, trade: state.trade });
  if (!payload) return;
  showError("window", payload.error ?? "");
  getElement("window-panel").classList.toggle("failed", Boolean(payload.error));
  if (payload.error) return;
  // The Pair screen already shows the prices of a single pair.
  if (state.tab === "pair" && !overview.has_pairs) delete payload.figures.prices;
  renderWindow(payload);
}

async function selectWindow({ window = null, trade = null }, movesFocus = false) {
  Object.assign(state, { window, trade });
  writeAddress();
  getElement("window-panel").hidden = false;
  if (state.tab !== "pair") renderTablePage(overview.table);
  await loadWindow();
  if (!movesFocus) return;
  getElement("window-title").focus({ preventScroll: true });
  getElement("window-panel").scrollIntoView();
}

async function changeTable(changes) {
  const table = { ...state.table, ...changes };
  const payload = await fetchPayload("table", { ...getSource(), table });
  if (!payload) return;
  [state.table, overview.table] = [table, payload.table];
  renderTablePage(payload.table);
  writeAddress();
}

function selectRow(row) {
  Object.assign(state, { row, trade: null });
  return loadScreen();
}

// Returns false if the request was aborted.
async function loadPins() {
  getElement("pins-panel").hidden = !state.pins.length;
  if (!state.pins.length) return true;
  const payload = await postQuery("pins", { pins: state.pins });
  if (payload?.error) {
    showError("page", `The pins were removed. ${payload.error}`);
    state.pins = [];
    writeAddress();
    return loadPins();
  }
  if (payload) renderPins(payload);
  return payload !== null;
}

function changePins(pins) {
  state.pins = pins;
  writeAddress();
  cancelDetails();
  loadDetails();
}

function addPin() {
  const pin = { ...state.view, row: overview.row };
  const getKey = (values) => JSON.stringify(Object.entries(values).sort());
  let message = `Pinned as Pin ${state.pins.length + 1}, below the equity. Change an option, and pin again to compare.`;
  if (state.pins.some((other) => getKey(other) === getKey(pin))) message = "This view is already pinned.";
  else if (state.pins.length >= setup.max_pins) message = `At most ${setup.max_pins} results can be pinned. Remove one first.`;
  else changePins([...state.pins, pin]);
  getElement("message").textContent = message;
}

const removePin = (index) => changePins(state.pins.toSpliced(index, 1));

function restorePin(index) {
  const { row, ...view } = state.pins[index];
  state.row = row ?? null;
  return replaceView(view);
}

async function replaceView(view) {
  draftView = view;
  if (await loadParameterControls()) await submitView();
}

async function loadSaved() {
  if (!overview) renderHeading("Saved results", "Choose a result from the list.");
  const list = await fetchPayload("saved", {}, "saved");
  if (list) renderSavedList(list);
  if (!list || state.saved === null) return;
  const payload = await fetchPayload("open", { ...getSource(), table: state.table }, "saved");
  if (!payload) return;
  overview = payload;
  updatePanels();
  if (!payload.metrics) {
    renderHeading(payload.title, `Saved as ${state.saved}. Its report.html, if it has one, shows the plots.`);
    renderChecks(payload, /(sweep|screen|compare)\.json$/.test(state.saved));
    replaceContent("table", createTable(payload.table));
    return;
  }
  renderHeading(payload.title, `Traded from ${payload.first} to ${payload.last}. The verdict is as it was saved.`);
  renderChecks(payload);
  renderOverview(payload);
  renderTablePage(payload.table);
  if (!getElement("window-panel").hidden) await loadWindow();
}

function selectSaved(name) {
  clearSelection();
  [state.saved, state.row, overview] = [name, null, null];
  writeAddress({ isNewEntry: true });
  return loadScreen();
}

function loadScreen() {
  cancelDetails();
  abortRequests("backtest", "saved", "open");
  clearErrors();
  writeAddress();
  updatePanels();
  return state.tab === "saved" ? loadSaved() : submitView(null, { keepsSelection: true });
}

function selectTab(tab) {
  if (tab === state.tab) return;
  // A window, trade or row of a saved run means nothing in the present backtest, and the reverse.
  if (tab === "saved" || state.tab === "saved") {
    clearSelection();
    [state.row, overview] = [null, null];
  }
  state.tab = tab;
  getElement("message").textContent = "";
  // Each screen shows the last good view, so a value that failed is discarded.
  const hasOtherStrategy = draftView.strategy !== state.view.strategy;
  draftView = { ...state.view };
  renderControlValues();
  if (hasOtherStrategy) loadParameterControls();
  writeAddress({ isNewEntry: true });
  return loadScreen();
}

function setHoldoutShown(isShown) {
  isConfirmingHoldout = false;
  if (isShown) draftView.holdout = "show";
  else delete draftView.holdout;
  getElement("holdout-toggle").focus();
  renderStatus();
  return submitView();
}

function toggleHoldout() {
  const isShown = state.view.holdout === "show";
  if (isShown || sessionStatus.is_holdout_seen) return setHoldoutShown(!isShown);
  isConfirmingHoldout = !isConfirmingHoldout;
  renderStatus();
}

async function saveRun() {
  if (pendingRequests.has("save")) return;
  getElement("save-run").ariaDisabled = "true";
  getElement("message").textContent = "Saving the run and its tearsheet…";
  const payload = await fetchPayload("save", getSource());
  getElement("save-run").ariaDisabled = null;
  getElement("message").textContent = payload ? `Saved in ${payload.directory}, with its trial history.` : "";
}

async function copyCode(id) {
  try {
    await navigator.clipboard.writeText(getElement(id).textContent);
    getElement("message").textContent = "Copied. Run it in the directory where the explorer was started.";
  } catch {
    getSelection().selectAllChildren(getElement(id));
    getElement("message").textContent = "The browser denied access to the clipboard. Copy the selected text.";
  }
}

function addListeners() {
  const clickHandlers = {
    "skip": () => getElement("main").focus(),
    "swap": () => changePair({ a: getDraftValue("b"), b: getDraftValue("a") }, "a"),
    "reset": () => replaceView(Object.fromEntries(Object.entries(draftView).filter(([name]) => ["a", "b", "holdout"].includes(name)))),
    "pin": addPin,
    "save-run": saveRun,
    "copy-command": () => copyCode("command"),
    "copy-python": () => copyCode("python"),
    "holdout-toggle": toggleHoldout,
    "holdout-confirm": () => setHoldoutShown(true),
    "show-code": ({ target }) => {
      target.ariaExpanded = `${target.ariaExpanded !== "true"}`;
      getElement("code").hidden = target.ariaExpanded !== "true";
    },
  };
  for (const [id, handler] of Object.entries(clickHandlers)) getElement(id).addEventListener("click", handler);
  for (const button of getElement("tabs").children) button.addEventListener("click", () => selectTab(button.dataset.tab));
  for (const button of getElement("table-names").children) {
    button.addEventListener("click", () => changeTable(createTableQuery(button.dataset.table, getElement("pair-filter").value.trim())));
  }
  for (const leg of ["a", "b"]) {
    getElement(`control-${leg}`).addEventListener("change", ({ target }) => changePair({ [leg]: target.value.trim() }, leg));
  }
  getElement("pair-filter").addEventListener("input", ({ target }) => changeTable({ pair: target.value.trim(), offset: 0 }));
  getElement("controls").addEventListener("submit", (event) => event.preventDefault());
  addEventListener("popstate", loadAddress);
}

async function loadAddress() {
  state.view = readAddress();
  [draftView, overview] = [{ ...state.view }, null];
  await loadParameterControls();
  await loadScreen();
}

async function startExplorer() {
  state.view = readAddress();
  setup = await fetchPayload("setup");
  if (!setup) return;
  if (matchMedia("(max-width: 800px)").matches) getElement("options-panel").open = getElement("partners-panel").open = false;
  getElement("source-notice").textContent = setup.source_notice;
  renderOptionControls();
  renderTickers(setup.tickers);
  addListeners();
  await loadAddress();
}

startExplorer();
