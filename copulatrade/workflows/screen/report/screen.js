"use strict";
// The table of pairs.
{
  const getElement = (id) => document.getElementById(id);
  const data = JSON.parse(getElement("data").textContent);
  const columns = numericColumns;
  const getTickers = (row) => [data.tickers[columns.a[row]], data.tickers[columns.b[row]]];

  // Return each name's index in alphabetical order.
  function rankAlphabetically(names) {
    const ranks = new Map([...names].sort(new Intl.Collator("en").compare).map((name, index) => [name, index]));
    return names.map((name) => ranks.get(name));
  }

  function getPairSortKeys() {
    const rank = rankAlphabetically(data.tickers);
    return Float64Array.from(columns.a, (a, row) => rank[a] * rank.length + rank[columns.b[row]]);
  }

  function getCopulaSortKeys() {
    const rank = rankAlphabetically(data.copulas);
    return columns.copula.map((copula) => rank[copula]);
  }

  // For each search term, a mask of the tickers: the exact match if there is one, or else all substring matches.
  function buildSearchMasks() {
    const names = data.tickers.map((name) => name.toLowerCase());
    const text = getElement("search").value.trim().toLowerCase();
    const words = names.includes(text) ? [text] : text.split(/[\s,]+/).flatMap((word) => (names.includes(word) ? [word] : word.split("/")));
    return words.filter(Boolean).map((word) => names.map(names.includes(word) ? (name) => name === word : (name) => name.includes(word)));
  }

  function buildRowFilter() {
    const [masks, copula, onlyDiscoveries] = [buildSearchMasks(), getElement("copula").selectedIndex - 1, getElement("found").checked];
    const [minTrades, minTau] = ["trades", "tau"].map((id) => Math.fround(getElement(id).valueAsNumber));
    return (row) => !(columns.trades[row] < minTrades) && !(columns.tau[row] < minTau)
      && (copula < 0 || columns.copula[row] === copula) && (!onlyDiscoveries || columns.q_value[row] < data.level)
      && masks.every((mask) => mask[columns.a[row]] || mask[columns.b[row]]);
  }

  function selectRow(row) {
    const [pair, name, literal] = [getTickers(row), data.copulas[columns.copula[row]], JSON.stringify];
    const args = pair.some((leg) => leg.includes(",")) ? pair.flatMap((leg) => ["--pair", leg]) : ["--pair", pair.join(",")];
    const keywords = [`pair=(${literal(pair[0])}, ${literal(pair[1])})`];
    args.push(...data.rowArguments[name].words);
    keywords.push(...data.rowArguments[name].keywords);
    showBacktestCommand(`${pair.join("/")}, ${name}`, args, keywords);
  }

  getElement("copula").append(...data.copulas.map((name) => new Option(name)));
  createPagedTable({
    id: "rows",
    count: columns.a.length,
    size: 15,
    columns: [
      { key: "pair", text: (row) => getTickers(row).join("/"), values: getPairSortKeys, lowFirst: true },
      { key: "copula", text: (row) => data.copulas[columns.copula[row]], values: getCopulaSortKeys, lowFirst: true },
      ...Object.entries(data.formats).map(([key, spec]) => (
        { key, text: (row) => formatWithSpec(columns[key][row], spec), values: () => columns[key], lowFirst: spec.endsWith("g") }
      )),
    ],
    sorted: "p_value",
    filters: ["search", "copula", "trades", "tau", "found"],
    matcher: buildRowFilter,
    choose: selectRow,
  });
}
