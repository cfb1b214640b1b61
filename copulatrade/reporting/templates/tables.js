"use strict";
// A cell's number if it starts with one, as in "-1,200.5%" or "0.1 to 0.4"; null for a dash; otherwise its text.
function getSortKey(cell) {
  const text = cell.textContent.trim();
  if (text === "" || text === "-") return null;
  const number = text.replaceAll(",", "").match(/^[-+]?\d*\.?\d+(e[-+]?\d+)?(?=$|[% ])/);
  return number ? Number(number[0]) : text;
}

// Sorts by the heading that has aria-sort, if any has. Undefined values stay last.
function sortTable(table) {
  const heading = table.querySelector("th[aria-sort]");
  if (!heading) return;
  const sign = heading.getAttribute("aria-sort") === "ascending" ? 1 : -1;
  const compareRows = ([a], [b]) => {
    if (a === null || b === null) return (a === null) - (b === null);
    if (typeof a !== typeof b) return typeof a === "number" ? -1 : 1;
    return sign * (typeof a === "number" ? a - b : a.localeCompare(b, "en"));
  };
  const rows = [...table.tBodies[0].rows].map((row) => [getSortKey(row.cells[heading.cellIndex]), row]);
  table.tBodies[0].append(...rows.sort(compareRows).map(([, row]) => row));
}

function sortByColumn(table, heading, ascending) {
  table.querySelector("th[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  sortTable(table);
}

// Replaces a table's rows. Cells are set as text, so that a ticker is never read as markup.
function fillTable(id, rows, decorate = () => {}) {
  const table = document.getElementById(id);
  const body = document.createElement("tbody");
  rows.forEach((values, rowIndex) => {
    const row = body.insertRow();
    [...table.tHead.rows[0].cells].forEach((heading, columnIndex) => {
      const cell = row.insertCell();
      cell.textContent = values[columnIndex];
      cell.className = heading.className;
      decorate(cell, values[columnIndex], columnIndex, rowIndex);
    });
  });
  table.tBodies[0].replaceWith(body);
  sortTable(table);
}

{
  const tip = document.getElementById("tip");
  const hideTooltip = () => (tip.hidden = true);
  const showTooltip = (button) => {
    const text = button.getAttribute("aria-description");
    if (!text) return hideTooltip();
    tip.textContent = text;
    tip.hidden = false;
    const box = button.getBoundingClientRect();
    const left = Math.max(8, Math.min(box.left, document.documentElement.clientWidth - tip.offsetWidth - 8));
    tip.style.left = `${scrollX + left}px`;
    tip.style.top = `${scrollY + box.top - tip.offsetHeight - 4}px`;
  };
  for (const button of document.querySelectorAll("th > button")) {
    button.onmouseenter = button.onfocus = () => showTooltip(button);
    button.onmouseleave = button.onblur = hideTooltip;
    button.onclick = () => {
      const [heading, table] = [button.parentElement, button.closest("table")];
      const previousOrder = heading.getAttribute("aria-sort");
      const ascending = previousOrder ? previousOrder === "descending" : heading.classList.contains("left") || "lowFirst" in button.dataset;
      sortByColumn(table, heading, ascending);
      if (table.id) urlState.set({ [`sort-${table.id}`]: `${ascending ? "" : "-"}${button.textContent}` });
    };
  }
  addEventListener("keydown", (event) => event.key === "Escape" && hideTooltip());
}

// The URL stores a table's sort column, prefixed with a minus if it is descending.
function restoreSorting() {
  for (const table of document.querySelectorAll("table[id]")) {
    const [, minus, name] = (urlState.get(`sort-${table.id}`) ?? "").match(/^(-?)(.*)$/s);
    const heading = name && [...table.querySelectorAll("th")].find((cell) => cell.textContent === name);
    if (heading) sortByColumn(table, heading, !minus);
  }
}
restoreSorting();
urlState.addListener(restoreSorting);

// Lists the headings of a table's numeric columns and of those pinned right, and the visible range beside the first column.
function measureColumns(box) {
  const [first, ...others] = box.querySelectorAll("thead th");
  const pinned = others.filter((heading) => getComputedStyle(heading).right !== "auto");
  return {
    headings: others.filter((heading) => !heading.matches(".left")),
    left: first.getBoundingClientRect().right,
    right: box.getBoundingClientRect().left + box.clientWidth,
    pinned,
  };
}

// Hides the numbers of a column that is partly covered, because a clipped 0.005 reads as 0.0.
function hideClippedColumns(box, style) {
  const { headings, left, right, pinned } = measureColumns(box);
  const rules = headings.filter((heading) => {
    const bounds = heading.getBoundingClientRect();
    const limit = pinned.find((other) => other.cellIndex > heading.cellIndex)?.getBoundingClientRect().left ?? right;
    const start = Math.max(left, pinned.findLast((other) => other.cellIndex < heading.cellIndex)?.getBoundingClientRect().right ?? left);
    // The tolerance is the cells' smallest padding. A column that can never fit stays visible.
    return bounds.width <= right - left && (bounds.left + 5 < start || bounds.right - 5 > limit);
  }).map((heading) => `[data-scroll-index="${box.dataset.scrollIndex}"] td:nth-child(${heading.cellIndex + 1}) { color: transparent !important; }`);
  style.textContent = rules.join("\n");
}

// Show a scroll hint and pin the key columns when a table overflows its container.
for (const [index, box] of document.querySelectorAll(".wider + .scroll").entries()) {
  const [hint, table] = [box.previousElementSibling, box.firstElementChild];
  const style = document.head.appendChild(Object.assign(document.createElement("style"), { media: "screen" }));
  box.dataset.scrollIndex = index;
  box.addEventListener("scroll", () => hideClippedColumns(box, style));
  const observer = new ResizeObserver(() => {
    hint.hidden = box.scrollWidth <= box.clientWidth + 1;
    box.classList.toggle("overflows", !hint.hidden);
    box.style.setProperty("--pinned", `${table.querySelector("th.pin-last")?.offsetWidth ?? 0}px`);
    box.classList.remove("unpinned");
    const { headings, left, right, pinned } = measureColumns(box);
    const freeWidth = pinned.reduce((width, heading) => width - heading.offsetWidth, right - left);
    box.classList.toggle("unpinned", headings.some((heading) => !pinned.includes(heading) && heading.offsetWidth > freeWidth));
    hideClippedColumns(box, style);
  });
  for (const part of [box, table]) observer.observe(part);
}
