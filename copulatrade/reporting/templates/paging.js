"use strict";
// A paginated table. The rows are held in typed arrays, and only one page of them is in the DOM.
const numericColumns = {};
for (const source of document.querySelectorAll("script[data-column]")) {
  const text = atob(source.textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  numericColumns[source.dataset.column] = new Float32Array(bytes.buffer);
}

// `spec` is a Python format, such as ".2f", ".1%" or ".2g".
const formatWithSpec = (() => {
  const formats = {};
  return (value, spec) => {
    if (!Number.isFinite(value)) return "-";
    const digits = Number(spec.at(-2));
    if (spec.endsWith("g")) return value && value < 1e-3 ? value.toExponential(digits - 1) : value.toPrecision(digits);
    const style = spec.endsWith("%") ? "percent" : "decimal";
    formats[spec] ??= new Intl.NumberFormat("en", { style, minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" });
    return formats[spec].format(value);
  };
})();

// Fills the table `id` with `count` rows, `size` to a page. Each of `columns` has a `key` for the URL, the
// `text(row)` of its cell, the `values()` to sort on, and `lowFirst`. `sorted` is a key, after a minus if it descends.
// `matcher()` reads the controls in `filters`, and gives a test of a row. `choose(row)` shows the chosen one.
function createPagedTable({ id, count, size, columns, sorted, filters, matcher, choose }) {
  const byId = (name) => document.getElementById(name);
  const table = byId(id);
  const headings = [...table.tHead.rows[0].cells];
  const allRows = new Uint32Array(count).map((_, row) => row);
  let sortedRows, matchingRows, page, selectedRow, clickedRow;

  function sortRows() {
    const isColumnKey = (text) => columns.some((column) => column.key === text?.replace(/^-/, ""));
    const sortSpec = isColumnKey(urlState.get("sort")) ? urlState.get("sort") : sorted;
    const sign = sortSpec.startsWith("-") ? -1 : 1;
    const columnIndex = columns.findIndex((column) => column.key === sortSpec.replace(/^-/, ""));
    headings.forEach((heading, index) => (heading.ariaSort = index !== columnIndex ? null : sign > 0 ? "ascending" : "descending"));
    const values = new Float64Array(columns[columnIndex].values()).map((value) => (Number.isFinite(value) ? sign * value : 1e300));
    sortedRows = allRows.slice().sort((x, y) => values[x] - values[y] || x - y);
  }

  // The row that the user chose is selected while it passes the filters, and otherwise the first row is.
  function filterRows() {
    matchingRows = sortedRows.filter(matcher());
    selectedRow = matchingRows.includes(clickedRow) ? clickedRow : matchingRows[0];
  }

  function renderPage() {
    const firstIndex = page * size;
    const rows = [...matchingRows.subarray(firstIndex, firstIndex + size)];
    table.tBodies[0].replaceChildren(...rows.map((row) => {
      const rowElement = document.createElement("tr");
      columns.forEach((column, index) => Object.assign(rowElement.insertCell(), { textContent: column.text(row), className: headings[index].className }));
      rowElement.dataset.row = row;
      return rowElement;
    }));
    table.parentElement.scrollTop = 0;
    const formatCount = (number) => number.toLocaleString("en");
    byId("count").textContent = rows.length ? `Rows ${formatCount(firstIndex + 1)} to ${formatCount(firstIndex + rows.length)} of ${formatCount(matchingRows.length)}` : "No row matches.";
    byId("previous").disabled = !page;
    byId("next").disabled = firstIndex + size >= matchingRows.length;
    byId("previous").hidden = byId("next").hidden = count <= size;
    byId("rerun").hidden = !rows.length;
    if (rows.length) markSelectedRow();
  }

  // Roving tabindex: the rows are one tab stop, and focus does not select.
  function markSelectedRow() {
    const rowElements = [...table.tBodies[0].rows];
    const selectedElement = rowElements.find((rowElement) => Number(rowElement.dataset.row) === selectedRow);
    for (const rowElement of rowElements) {
      rowElement.classList.toggle("mark", rowElement === selectedElement);
      rowElement.ariaCurrent = rowElement === selectedElement ? "true" : null;
      rowElement.tabIndex = rowElement === (selectedElement ?? rowElements[0]) ? 0 : -1;
    }
    choose(selectedRow);
  }

  function goToPage(number) {
    page = number;
    urlState.set({ page: page ? page + 1 : null });
    renderPage();
  }

  function selectRow(rowElement) {
    selectedRow = clickedRow = Number(rowElement.dataset.row);
    urlState.set({ row: selectedRow }, { pushHistory: true });
    markSelectedRow();
  }

  function restoreState() {
    clickedRow = Number(urlState.get("row") ?? NaN);
    sortRows();
    filterRows();
    page = Math.max(0, Math.min(Math.floor(Number(urlState.get("page"))) || 1, Math.ceil(matchingRows.length / size)) - 1);
    renderPage();
  }

  headings.forEach((heading, index) => {
    heading.firstElementChild.onclick = () => {
      const ascending = heading.ariaSort ? heading.ariaSort === "descending" : columns[index].lowFirst;
      urlState.set({ sort: (ascending ? "" : "-") + columns[index].key });
      sortRows();
      filterRows();
      goToPage(0);
    };
  });
  table.tBodies[0].onclick = (event) => event.target.closest("tr") && selectRow(event.target.closest("tr"));
  table.tBodies[0].onkeydown = (event) => {
    const rowElement = event.target;
    const targetsByKey = { ArrowDown: rowElement.nextElementSibling, ArrowUp: rowElement.previousElementSibling, Home: rowElement.parentElement.firstElementChild, End: rowElement.parentElement.lastElementChild };
    if (event.key === "Enter" || event.key === " ") selectRow(rowElement);
    else if (!(event.key in targetsByKey)) return;
    else if (targetsByKey[event.key]) {
      [rowElement.tabIndex, targetsByKey[event.key].tabIndex] = [-1, 0];
      targetsByKey[event.key].focus();
    }
    event.preventDefault();
  };
  byId("previous").onclick = () => goToPage(page - 1);
  byId("next").onclick = () => goToPage(page + 1);
  urlState.bindControls(filters, restoreState);
  for (const name of filters) {
    byId(name).addEventListener("input", () => {
      filterRows();
      goToPage(0);
    });
  }
  restoreState();
}
