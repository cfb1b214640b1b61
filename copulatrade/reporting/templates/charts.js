"use strict";
const THEME = JSON.parse(document.getElementById("theme").textContent);
const PALETTE = THEME.layout.colorway;

const TITLE_HEIGHT = 60;

// As escape_plot_text in figures/style.py.
const escapePlotText = (text) => text.replace(/[&<>$]|(?<=%)\{/g, (character) => `&#${character.charCodeAt(0)};`);

// Copies a plot, and adds what the page gives it: a title, and a legend if it has several named traces.
function buildStandaloneFigure(plot, [subject, heading]) {
  const { data, layout } = structuredClone({ data: plot.data, layout: plot.layout });
  const text = `<b>${escapePlotText(heading)}</b><br>${escapePlotText(subject)}`;
  layout.title = { text, x: 0.01, y: 1, yanchor: "top", pad: { t: 22 }, font: { size: 14 } };
  layout.showlegend ||= data.filter((trace) => trace.name && trace.showlegend !== false).length > 1;
  const legendHeight = layout.showlegend ? 22 * Math.ceil(data.filter((trace) => trace.showlegend !== false).length / 6) : 0;
  layout.margin = { ...layout.margin, t: (layout.margin?.t ?? 8) + TITLE_HEIGHT + legendHeight };
  return { data, layout };
}

// Adds a PNG download button to the plot's <figure>. The file is named after the page and the heading.
function addDownloadButton(plot) {
  const heading = plot.closest("figure")?.querySelector("h3");
  if (!heading || heading.parentElement.querySelector(".save")) return;
  const button = Object.assign(document.createElement("button"), { type: "button", className: "save screen-only", textContent: "Save PNG" });
  if (heading.id) button.setAttribute("aria-describedby", heading.id);
  button.onclick = () => {
    const words = `${document.querySelector("h1").textContent.slice(0, 60)} ${heading.textContent}`.match(/[\p{L}\p{N}]+/gu) ?? ["plot"];
    const figure = buildStandaloneFigure(plot, [document.querySelector("h1").textContent, heading.textContent]);
    const size = { width: Math.max(plot.offsetWidth, 800), height: plot.offsetHeight + TITLE_HEIGHT, scale: plot.offsetHeight > 2000 ? 1 : 3 };
    Plotly.downloadImage(figure, { format: "png", filename: words.join("-").slice(0, 120), ...size });
  };
  heading.after(button);
}

// Draws or redraws a plot in the pages' common style. `target` is an element or its id.
function drawPlot(target, traces, layout = {}) {
  addDownloadButton(typeof target === "string" ? document.getElementById(target) : target);
  // On a phone a drag should scroll the page, not zoom the plot.
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  return Plotly.react(target, traces, { dragmode, ...layout, template: THEME }, { responsive: true, displayModeBar: false });
}

for (const source of document.querySelectorAll("script[data-plot]")) {
  const spec = JSON.parse(source.textContent);
  drawPlot(source.dataset.plot, spec.data, spec.layout);
}

// Scripts cannot read the paper width, so plots are printed at the fixed width in style.css.
function resizePlots(printing) {
  document.documentElement.classList.toggle("printing", printing);
  const plots = [...document.querySelectorAll(".js-plotly-plot")];
  // Two passes: a legend whose row count changes is positioned only by the next layout.
  for (const plot of [...plots, ...plots]) Plotly.relayout(plot, { autosize: true });
}
addEventListener("beforeprint", () => resizePlots(true));
addEventListener("afterprint", () => resizePlots(false));
