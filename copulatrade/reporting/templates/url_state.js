"use strict";
// UI state is stored in the URL's query string, so that Back, reload and a shared link preserve it.
// The fragment is reserved for section links.
const urlState = (() => {
  let query = new URLSearchParams(location.search);
  const listeners = [];

  const get = (key) => query.get(key);

  // A value of null or "" removes its key. `pushHistory` adds a history entry.
  function set(values, { pushHistory = false } = {}) {
    const previousQuery = String(query);
    for (const [key, value] of Object.entries(values)) {
      if (value === null || value === "") query.delete(key);
      else query.set(key, value);
    }
    if (String(query) === previousQuery) return;
    const url = Object.assign(new URL(location.href), { search: query });
    if (pushHistory) url.hash = "";
    try {
      history[pushHistory ? "pushState" : "replaceState"](null, "", url);
    } catch {
      // A sandboxed frame may not change its URL. The page then works without stored state.
    }
  }

  // Calls `listener` whenever Back or Forward changes the query string.
  const addListener = (listener) => listeners.push(listener);

  // Synchronizes the form controls with these ids with the query string, and initializes them from it.
  function bindControls(ids, listener = () => {}) {
    const controls = ids.map((id) => document.getElementById(id)).filter(Boolean);
    const readValue = (control) => (control.type === "checkbox" ? String(control.checked) : control.value);
    const defaults = controls.map(readValue);
    const restoreControls = () => controls.forEach((control, index) => {
      const value = get(control.id) ?? defaults[index];
      if (control.type === "checkbox") control.checked = value === "true";
      else control.value = value;
      if (control.selectedIndex === -1) control.value = defaults[index];
    });
    controls.forEach((control, index) => {
      control.autocomplete = "off";
      control.addEventListener("input", () => set({ [control.id]: readValue(control) === defaults[index] ? null : readValue(control) }));
    });
    restoreControls();
    addListener(() => {
      restoreControls();
      listener();
    });
  }

  addEventListener("popstate", () => {
    const previousQuery = String(query);
    query = new URLSearchParams(location.search);
    if (String(query) !== previousQuery) for (const listener of listeners) listener();
  });
  return { get, set, addListener, bindControls };
})();
