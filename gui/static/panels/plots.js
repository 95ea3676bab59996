// Curves over the measurements, with the residuals beneath, by Plotly.

import { address } from "../api.js";
import { $, choice, h, patch, toggle } from "../dom.js";
import { on, state } from "../project.js";

const MOST_PANELS = 6;
const COLOURS = ["#4f7df3", "#e8833a", "#1fa884", "#d6569b", "#9469e0", "#c9a227", "#3aaed8", "#e05555"];
const view = { observable: "", x: false, y: false };
let loading = null;
let latest = null;

/** Plotly is large, so it is loaded when there is first something to plot. */
const library = () =>
  (loading ??= new Promise((resolve, reject) => {
    const onerror = () => reject(new Error("Plotly could not be loaded. Reload the page."));
    document.head.append(h("script", { src: address("static/plotly.min.js"), onload: () => resolve(window.Plotly), onerror }));
  }));

/** Plotly reads tags, entities and %{templates} in its labels. */
const literal = (text) => text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export async function plot(series, signal) {
  const Plotly = await library();
  if (signal?.aborted) return;
  latest = series;
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);
  const names = [...new Set(series.map((one) => one.observable))];
  const experiments = [...new Set(series.map((one) => one.experiment))];
  const measured = series.some((one) => one.times);
  const chosen = names.includes(view.observable) ? [view.observable] : names;
  const shown = measured ? chosen.slice(0, MOST_PANELS) : chosen;
  const panels = measured ? shown.length : 1;
  const columns = panels > 2 ? 2 : 1;
  const rows = Math.ceil(panels / columns);
  const tall = panels === 1 ? Math.max(250, 0.34 * innerHeight) : Math.max(190, 0.2 * innerHeight);
  const legend = measured ? experiments.length > 1 && experiments.length <= COLOURS.length : true;
  const layout = {
    width: $("plot").clientWidth,
    height: rows * tall + (legend ? 50 : 0),
    margin: { l: 48, r: 8, t: legend ? 26 + 20 * Math.ceil((measured ? experiments : shown).slice(0, 12).length / 3) : 20, b: 24 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: colour("--sans"), size: 11, color: colour("--muted") },
    showlegend: legend,
    legend: { orientation: "h", y: 1, yref: "container", yanchor: "top" },
    uirevision: JSON.stringify([state.project.id, shown, view]),
    annotations: [],
  };
  const axis = { gridcolor: colour("--rule"), zerolinecolor: colour("--border"), exponentformat: "e", minexponent: 5 };
  const traces = [];
  for (let panel = 0; panel < panels; panel++) {
    const [column, row] = [panel % columns, Math.floor(panel / columns)];
    const level = (fraction) => Math.max(1 - (row + fraction * (rows > 1 ? 0.78 : 1)) / (rows - (rows > 1 ? 0.22 : 0)), 0);
    const id = (letter, n) => letter + (n > 1 ? n : "");
    const [x, y, below] = [id("x", panel + 1), id("y", 2 * panel + 1), id("y", 2 * panel + 2)];
    const domain = columns === 1 ? [0, 1] : column ? [0.56, 1] : [0, 0.44];
    const place = (name, settings) => (layout[`${name[0]}axis${name.slice(1)}`] = { ...axis, ...settings });
    place(x, { domain, anchor: measured ? below : y, type: view.x ? "log" : "linear", zeroline: false });
    place(y, { domain: [level(measured ? 0.68 : 1), level(0)], anchor: x, type: view.y ? "log" : "linear", nticks: 6 });
    const title = (text, fraction, font) =>
      layout.annotations.push({ text, font, x: domain[0], y: level(fraction), xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false, borderpad: 0 });
    if (measured) {
      const residuals = series.filter((one) => one.observable === shown[panel]).flatMap((one) => one.residuals);
      const largest = residuals.reduce((most, one) => Math.max(most, Math.abs(one)), 0) || 1;
      const tick = Number(largest.toPrecision(1));
      const range = [-1.4, 1.4].map((side) => side * largest);
      place(below, { domain: [level(1), level(0.8)], anchor: x, range, tickvals: [-tick, tick], showgrid: false, tickformat: ".1~g" });
      title(literal(shown[panel]), 0, { size: 12, weight: 600, color: colour("--ink") });
      title("data − model", 0.8, { size: 10 });
    }
    for (const one of series.filter(({ observable }) => (measured ? observable === shown[panel] : shown.includes(observable)))) {
      const index = measured ? experiments.indexOf(one.experiment) : names.indexOf(one.observable);
      const color = COLOURS[index % COLOURS.length];
      const name = literal(measured && experiments.length > 1 ? one.experiment : one.observable);
      const common = { xaxis: x, yaxis: y, name, legendgroup: String(index), showlegend: false };
      traces.push({ ...common, x: one.curve_times, y: one.curve, mode: "lines", line: { color, width: 2 }, showlegend: !panel });
      if (!measured) continue;
      const marker = { color: experiments.length > 1 ? color : colour("--ink"), size: panels > 2 || one.times.length > 100 ? 3.5 : 5, opacity: 0.8 };
      const error_y = one.deviations ? { array: one.deviations, thickness: 1, width: 0, color: marker.color } : undefined;
      traces.push({ ...common, x: one.times, y: one.measures, mode: "markers", marker, error_y });
      traces.push({ ...common, yaxis: below, x: one.times, y: one.residuals.map((one) => one && -one), mode: "markers", marker: { ...marker, color } });
    }
  }
  const set = (part) => (value) => ((view[part] = value), redraw());
  const all = shown.length < names.length && !view.observable ? `The first ${MOST_PANELS}` : "All";
  const step = Math.max(...series.map((one) => one.step ?? 1));
  patch(
    $("plot-options"),
    names.length > 1 && choice("Observable", chosen === names ? "" : view.observable, [["", all], ...names.map((n) => [n, n])], set("observable")),
    toggle("Log time", view.x, set("x")),
    toggle("Log values", view.y, set("y")),
    step > 1 && h("span", { class: "hint" }, `One measurement in ${step} is drawn.`),
  );
  await Plotly.react($("plot"), traces, layout, { displayModeBar: false, showTips: false });
}

const redraw = () => latest && $("plot").clientWidth && plot(latest);
new ResizeObserver(() => $("plot").layout?.width !== $("plot").clientWidth && redraw()).observe($("plot"));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
on("open", () => {
  Object.assign(view, { observable: "", x: false, y: false });
  if (latest) window.Plotly.purge($("plot"));
  latest = null;
});
