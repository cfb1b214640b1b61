// The page's state and its address, requests to the server, and DOM helpers.
// Text is only ever inserted as text nodes, so that a ticker or a file name cannot become markup.

const TOKEN = new URLSearchParams(location.search).get("token");
const TABS = ["pair", "backtest", "saved"];
const TABLE_NAMES = ["trades", "windows", "pairs"];

// What the page shows. `view` has the options of the last backtest that succeeded.
const state = {};

const getElement = (id) => document.getElementById(id);

// Creates an element. An attribute that is false or null is omitted, and "on..." adds a listener.
function createElement(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

const createButton = (attributes, ...children) => createElement("button", { type: "button", ...attributes }, ...children);

// Replaces an element's children, and moves the focus to the new control with the same data-key.
function replaceContent(id, ...children) {
  const container = getElement(id);
  const key = container.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  container.replaceChildren(...children);
  if (key !== undefined) container.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

const createTableQuery = (name = "trades", pair = "") => ({ name, pair, sort: "", descending: false, offset: 0 });

// Reads the address into `state`, and returns its view.
function readAddress() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const pop = (key) => {
    const value = parameters.get(key);
    parameters.delete(key);
    return value;
  };
  const popIndex = (key) => {
    const text = pop(key);
    return /^\d{1,9}$/.test(text) ? Number(text) : null;
  };
  const [tab, tableName] = [pop("tab"), pop("table")];
  Object.assign(state, {
    tab: TABS.includes(tab) ? tab : TABS[0],
    saved: pop("saved"),
    row: pop("row"),
    window: popIndex("window"),
    trade: popIndex("trade_index"),
    table: {
      name: TABLE_NAMES.includes(tableName) ? tableName : TABLE_NAMES[0],
      pair: pop("filter") ?? "",
      sort: pop("sort") ?? "",
      descending: pop("descending") !== null,
      offset: popIndex("offset") ?? 0,
    },
    pins: parameters.getAll("pin").map((text) => Object.fromEntries(new URLSearchParams(text))),
  });
  parameters.delete("pin");
  return Object.fromEntries(parameters);
}

function writeAddress({ isNewEntry = false } = {}) {
  const { name, pair, sort, descending, offset } = state.table;
  const values = {
    tab: state.tab,
    ...state.view,
    saved: state.saved,
    row: state.row,
    window: state.window,
    trade_index: state.trade,
    table: name === TABLE_NAMES[0] ? null : name,
    filter: pair || null,
    sort: sort || null,
    descending: descending || null,
    offset: offset || null,
  };
  const parameters = new URLSearchParams(Object.entries(values).filter(([, value]) => value !== null));
  for (const pin of state.pins) parameters.append("pin", new URLSearchParams(pin));
  history[isNewEntry ? "pushState" : "replaceState"](null, "", `#${parameters}`);
}

// The pending request of each endpoint.
const pendingRequests = new Map();

function abortRequests(...endpoints) {
  for (const endpoint of endpoints) pendingRequests.get(endpoint)?.abort();
}

// Posts a query, after aborting the previous one to that endpoint, so that responses cannot arrive out of order.
// Returns the payload, {error, control} on failure, or null if the request was aborted.
async function postQuery(endpoint, query = {}) {
  abortRequests(endpoint);
  const controller = new AbortController();
  pendingRequests.set(endpoint, controller);
  updateBusyIndicator();
  let payload;
  try {
    const response = await fetch(`api/${endpoint}?token=${encodeURIComponent(TOKEN)}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(query),
      signal: controller.signal,
    });
    if (response.ok || response.status === 400) payload = await response.json();
    else if (response.status === 403) payload = { error: await response.text(), control: "page" };
    else payload = { error: `The request failed with status ${response.status}. The explorer's terminal shows the cause.` };
  } catch {
    payload = { error: "The explorer does not respond. Start it again, and open the address that it prints.", control: "page" };
  }
  if (pendingRequests.get(endpoint) === controller) pendingRequests.delete(endpoint);
  updateBusyIndicator();
  if (controller.signal.aborted) return null;
  if (payload.status) renderStatus(payload.status);
  return payload;
}

function updateBusyIndicator() {
  const isBusy = ["setup", "backtest", "open", "pair"].some((endpoint) => pendingRequests.has(endpoint));
  document.body.classList.toggle("busy", isBusy);
  getElement("main").setAttribute("aria-busy", pendingRequests.size > 0);
}

// Shows a message beside a control, or at the top of the page if there is no such control.
function showError(controlName, message) {
  const element = getElement(`error-${controlName}`) ?? getElement("error-page");
  element.textContent = message;
  const control = getElement(`control-${controlName}`);
  control?.setAttribute("aria-invalid", "true");
  for (let panel = control?.closest("details"); panel; panel = panel.parentElement.closest("details")) panel.open = true;
}

function clearErrors() {
  for (const element of document.querySelectorAll(".error")) element.textContent = "";
  for (const element of document.querySelectorAll("[aria-invalid]")) element.removeAttribute("aria-invalid");
}

// As postQuery, but shows a failure at `errorName` and then returns null.
async function fetchPayload(endpoint, query, errorName = "page") {
  const payload = await postQuery(endpoint, query);
  if (payload?.error) showError(errorName, payload.error);
  else if (payload && errorName !== "page") getElement(`error-${errorName}`).textContent = "";
  return payload?.error ? null : payload;
}
