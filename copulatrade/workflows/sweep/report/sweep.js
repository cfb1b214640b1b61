"use strict";
// The table of trials and the heatmap. An axis is a key of the grid, or the copula, which comes last.
{
  const getElement = (id) => document.getElementById(id);
  const data = JSON.parse(getElement("data").textContent);
  const axes = data.axes.map((axis, index) => ({ ...axis, index, labelIndices: numericColumns[`axis-${index}`] }));
  const count = axes[0].labelIndices.length;
  const variedAxes = axes.filter((axis) => axis.labels.length > 1);

  function selectRow(row) {
    const values = axes.map((axis) => axis.values[axis.labelIndices[row]]);
    const title = axes.map((axis) => `${axis.key}=${axis.labels[axis.labelIndices[row]]}`).join(", ");
    if (row === data.best) return showBacktestCommand(`the best trial: ${title}`, ["--best"], ["best=True"]);
    const keywords = values.flatMap((value) => value.keywords);
    for (const option of ["params", "select_params", "hedge_params"]) {
      const entries = values.flatMap((value) => value[option] ?? []);
      if (entries.length) keywords.push(`${option}={${entries.join(", ")}}`);
    }
    showBacktestCommand(title, values.every((value) => value.words) ? values.flatMap((value) => value.words) : null, keywords);
  }

  function buildRowFilter() {
    const selections = variedAxes.map((axis) => [axis.labelIndices, getElement(`only-${axis.index}`).selectedIndex - 1]).filter(([, labelIndex]) => labelIndex >= 0);
    return (row) => selections.every(([labelIndices, labelIndex]) => labelIndices[row] === labelIndex);
  }

  const buildLabelColumn = (key, labels, labelIndices) => ({ key, text: (row) => labels[labelIndices[row]], values: () => labelIndices, lowFirst: true });
  createPagedTable({
    id: "leaders",
    count,
    size: 200,
    columns: [
      ...[axes.at(-1), ...axes.slice(0, -1)].map((axis) => buildLabelColumn(axis.key, axis.labels, axis.labelIndices)),
      ...(data.firsts.length > 1 ? [buildLabelColumn("first_date", data.firsts, numericColumns.first_date)] : []),
      ...data.shown.map((key) => ({ key, text: (row) => formatWithSpec(numericColumns[key][row], data.metrics[key].format), values: () => numericColumns[key] })),
    ],
    sorted: "-sharpe",
    filters: variedAxes.map((axis) => `only-${axis.index}`),
    matcher: buildRowFilter,
    choose: selectRow,
  });

  // Return the rows of each cell that match every fixed key, and whether any key is averaged over.
  function groupRowsByCell(across, down) {
    const held = variedAxes.filter((axis) => axis !== across && axis !== down).map((axis) => [axis.labelIndices, getElement(`hold-${axis.index}`).value]);
    const fixed = held.filter(([, value]) => value !== "mean").map(([labelIndices, value]) => [labelIndices, Number(value)]);
    const cells = down.labels.map(() => across.labels.map(() => []));
    for (let row = 0; row < count; row++) {
      if (fixed.every(([labelIndices, labelIndex]) => labelIndices[row] === labelIndex)) cells[down.labelIndices[row]][across.labelIndices[row]].push(row);
    }
    return [cells, fixed.length < held.length];
  }

  function drawHeatmap() {
    if (getElement("across").value === getElement("down").value) {
      getElement("down").value = [...getElement("down").options].find((option) => !option.selected).value;
    }
    const [across, down] = ["across", "down"].map((id) => axes[getElement(id).value]);
    for (const axis of variedAxes) getElement(`hold-${axis.index}`).parentElement.hidden = axis === across || axis === down;
    const [key, [cells, averaged]] = [getElement("metric").value, groupRowsByCell(across, down)];
    const mean = (rows) => {
      const finiteValues = rows.map((row) => numericColumns[key][row]).filter(Number.isFinite);
      return finiteValues.length ? finiteValues.reduce((sum, value) => sum + value) / finiteValues.length : null;
    };
    const [x, y] = [across.labelIndices[data.best], down.labelIndices[data.best]];
    const hasBest = data.best !== null && cells[y][x].includes(data.best);
    const showValues = across.labels.length <= getElement("map").offsetWidth / 60 && down.labels.length <= 14;
    const gap = Math.max(across.labels.length, down.labels.length) <= 40 ? 1 : 0;
    const { heading, format, trace } = data.metrics[key];
    const buildAxis = (axis) => ({ type: "category", showgrid: false, title: { text: axis.title } });

    const held = variedAxes.filter((axis) => axis !== across && axis !== down).map((axis) => `${axis.key}=${getElement(`hold-${axis.index}`).selectedOptions[0].label}`);
    getElement("map-title").textContent = `${heading} by ${across.key} and ${down.key}${held.length ? `, with ${held.join(", ")}` : ""}`;
    const outline = averaged ? "The outlined cell includes the best trial." : "The outlined cell is the best trial.";
    getElement("map-note").textContent = `Each cell is ${averaged ? "a mean of trials" : "one trial"}. ${hasBest ? outline : data.best === null ? "" : "The best trial is not in this view."}`;
    const height = Math.min(520, 110 + 34 * down.labels.length);
    getElement("map").style.height = `${height}px`;
    drawPlot("map", [{ ...trace, x: across.ticks, y: down.ticks, z: cells.map((line) => line.map(mean)), xgap: gap, ygap: gap, texttemplate: showValues ? `%{z:${format}}` : "" }], {
      height,
      xaxis: buildAxis(across),
      yaxis: { ...buildAxis(down), autorange: "reversed" },
      shapes: hasBest ? [{ ...data.outline, x0: x - 0.5, x1: x + 0.5, y0: y - 0.5, y1: y + 0.5 }] : [],
    });
  }

  const controls = ["metric", "across", "down", ...variedAxes.map((axis) => `hold-${axis.index}`)];
  urlState.bindControls(controls, drawHeatmap);
  for (const id of controls) {
    getElement(id).addEventListener("input", () => {
      // If both axes now have the same key, change the one that the user did not just set.
      const other = getElement({ across: "down", down: "across" }[id]);
      if (other?.value === getElement(id).value) {
        other.value = [...other.options].find((option) => !option.selected).value;
        other.dispatchEvent(new Event("input"));
      }
      drawHeatmap();
    });
  }
  drawHeatmap();
}
