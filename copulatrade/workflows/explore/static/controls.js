// The controls, which the server derives from the declared options and the strategy's fields.

const PARAMETER_PREFIX = "param.";
const SLIDER_DEBOUNCE_MS = 80;

// The payload of the "setup" endpoint, and the controls of the selected strategy's parameters.
let setup;
let parameterControls = [];
// The values in the controls that differ from the starting ones. It becomes `state.view` if its backtest succeeds.
let draftView = {};
let sliderTimer;

function getStartingValue(name) {
  if (name === "a" || name === "b") return setup.pair["ab".indexOf(name)] ?? "";
  return [...setup.controls, ...parameterControls].find((control) => control.name === name)?.value;
}

const getDraftValue = (name) => draftView[name] ?? getStartingValue(name);

function setDraftValue(name, value) {
  if (value === getStartingValue(name)) delete draftView[name];
  else draftView[name] = value;
  renderControlValues();
}

async function changeControl(name, value) {
  setDraftValue(name, value);
  if (name === "strategy") {
    abortRequests("backtest");
    draftView = Object.fromEntries(Object.entries(draftView).filter(([key]) => !key.startsWith(PARAMETER_PREFIX)));
    if (!(await loadParameterControls())) return;
  }
  await submitView(name);
}

function createControl(control) {
  const { name, kind, slider } = control;
  const attributes = { id: `control-${name}`, name, "aria-description": control.help, "aria-errormessage": `error-${name}` };
  let input;
  if (kind === "choice") {
    const options = control.choices.map((choice) => createElement("option", { value: choice }, choice));
    input = createElement("select", { ...attributes, onchange: () => changeControl(name, input.value) }, ...options);
  } else if (kind === "switch") {
    input = createElement("input", { ...attributes, type: "checkbox", onchange: () => changeControl(name, `${input.checked}`) });
  } else {
    // An emptied field returns to its starting value.
    const onchange = () => changeControl(name, input.value.trim() || control.value);
    input = createElement("input", { ...attributes, spellcheck: "false", onchange });
  }
  return createElement(
    "div",
    { class: "control", title: control.help },
    createElement("label", { for: attributes.id }, control.label),
    slider ? createElement("div", { class: "slider" }, createSlider(control), input) : input,
    createElement("p", { class: "error", id: `error-${name}`, role: "alert" }),
  );
}

function createSlider({ name, label, slider: [min, max, step] }) {
  const oninput = (event) => {
    setDraftValue(name, event.target.value);
    clearTimeout(sliderTimer);
    sliderTimer = setTimeout(submitView, SLIDER_DEBOUNCE_MS, name);
  };
  return createElement("input", { type: "range", name, min, max, step, "aria-label": `${label} slider`, oninput });
}

function renderOptionControls() {
  const createFieldsets = (controls) =>
    [...Map.groupBy(controls, (control) => control.panel)].map(([panel, members]) =>
      createElement("fieldset", {}, createElement("legend", {}, panel), ...members.map(createControl)),
    );
  const order = ["Copulas", "Strategy", "Windows", "Execution"];
  const mainControls = setup.controls.filter((control) => control.is_main);
  mainControls.sort((first, second) => order.indexOf(first.panel) - order.indexOf(second.panel));
  replaceContent("main-options", ...createFieldsets(mainControls));
  replaceContent("more-options", ...createFieldsets(setup.controls.filter((control) => !control.is_main)));
  getElement("control-strategy").closest(".control").after(createElement("div", { id: "parameters" }));
}

// Returns false if the request was superseded or failed.
async function loadParameterControls() {
  const payload = await fetchPayload("parameters", { view: draftView }, "strategy");
  if (payload) {
    parameterControls = payload.controls;
    replaceContent("parameters", ...parameterControls.map(createControl));
  }
  renderControlValues();
  return payload !== null;
}

function renderControlValues() {
  for (const input of getElement("controls").querySelectorAll("[name]")) {
    const value = getDraftValue(input.name) ?? "";
    if (input.type === "checkbox") input.checked = value === "true";
    else if (input.value !== value) input.value = value;
    input.closest(".control")?.classList.toggle("changed", input.name in draftView);
  }
}

function renderTickers(tickers) {
  if (getElement("tickers").childElementCount === tickers.length) return;
  replaceContent("tickers", ...tickers.map((value) => createElement("option", { value })));
}

async function changePair(tickers, changedLeg) {
  for (const [leg, ticker] of Object.entries(tickers)) setDraftValue(leg, ticker);
  const emptyLegs = ["a", "b"].filter((leg) => !getDraftValue(leg));
  // A run that starts from a portfolio has no pair, so the first ticker alone is not an error yet.
  if (emptyLegs.length === 1 && !setup.pair.length) await loadPartners();
  else await submitView(changedLeg);
}

// The leg whose partners are listed.
let partnerLeg = "a";

async function loadPartners() {
  const legs = ["a", "b"].filter(getDraftValue);
  if (!legs.includes(partnerLeg)) partnerLeg = legs[0] ?? "a";
  const createLegButton = (leg) => {
    const onclick = () => {
      partnerLeg = leg;
      loadPartners();
    };
    return createButton({ "aria-pressed": `${leg === partnerLeg}`, "data-key": leg, onclick }, `of ${getDraftValue(leg)}`);
  };
  replaceContent("partner-legs", ...legs.map(createLegButton));
  if (!legs.length) {
    replaceContent("partners");
    getElement("partners-note").textContent = "Enter a ticker to list its partners.";
    return;
  }
  const payload = await fetchPayload("partners", { ticker: getDraftValue(partnerLeg) }, "partners");
  if (!payload) return;
  const [{ scores, first, last }, otherLeg] = [payload.partners, partnerLeg === "a" ? "b" : "a"];
  const createItem = ([ticker, tau]) => {
    const bar = createElement("i");
    bar.style.width = `${Math.max(tau, 0) * 100}%`;
    const isCurrent = ticker.toLowerCase() === getDraftValue(otherLeg).toLowerCase();
    const attributes = { "data-key": ticker, "aria-current": isCurrent, onclick: () => changePair({ [otherLeg]: ticker }, otherLeg) };
    return createElement("li", {}, createButton(attributes, createElement("b", {}, ticker), bar, tau.toFixed(2)));
  };
  replaceContent("partners", ...scores.map(createItem));
  getElement("partners-note").textContent = `Kendall's tau of returns from ${first} to ${last}. A choice from this list has hindsight.`;
}
