// Sliders, and the curves that they move.

import { problem, problemKey, unknowns } from "../model/analysis.js";
import { job, latestOnly } from "../api.js";
import { $, entry, field, figure, h, patch } from "../dom.js";
import { numberRefusal } from "../model/edits.js";
import { shared } from "../model/lep.js";
import { plot } from "./plots.js";
import { keep, on, setOption, state } from "../project.js";

const MOST_SLIDERS = 60;
const DECADES = 2; // on each side of a slider's middle
const next = latestOnly();
let middles = new Map();
let moved = new Map(); // the sliders that are being dragged
let [signal, asked, drawn, busy] = [null, null, null, false];

/** Each unknown's value: from its slider or the last result, else from the text, else 1. */
export function sliderValues() {
  const values = new Map([...(state.project.values ?? []), ...moved]);
  const { parameters } = state.outline;
  const names = unknowns().length ? unknowns() : [...parameters.keys()].filter((name) => !name.endsWith("(0)"));
  return new Map(names.map((name) => [name, values.get(name) ?? parameters.get(name) ?? parameters.get(shared(name)) ?? 1]));
}

function settle() {
  keep({ values: [...new Map([...(state.project.values ?? []), ...moved])] });
  moved = new Map();
}

function slider([name, value]) {
  const reach = Math.log10(value / middles.get(name));
  if (!middles.has(name) || (value && !(Math.abs(reach) <= DECADES + 0.01))) middles.set(name, value || 1);
  const set = (number) => (moved.set(name, number), refresh());
  const range = h("input", {
    type: "range",
    min: -DECADES,
    max: DECADES,
    step: 0.01,
    value: value ? Math.log10(value / middles.get(name)).toFixed(2) : String(-DECADES),
    "aria-label": `Slider of ${name}`,
    "aria-valuetext": figure(value),
    oninput: ({ target }) => set(Number(figure(middles.get(name) * 10 ** target.value))),
    onchange: settle,
  });
  const commit = (text) => numberRefusal(text || "none") ?? (set(Number(text)), settle());
  const exact = entry(figure(value), commit, { "aria-label": `Shown value of ${name}` });
  return h("div", { class: "slider", key: name }, h("span", { title: name }, name), range, h("span", {}, exact));
}

/** One request is under way at a time, and the next takes the sliders as they are by then. */
async function refresh() {
  const ready = state.outline?.compartments.size && !state.error;
  $("curves").hidden = !ready;
  $("no-results").hidden = Boolean(ready);
  if (!ready || $("panel-results").hidden) return;
  const { options, tables } = state.project;
  const values = sliderValues();
  const until = (text) => numberRefusal(text) ?? setOption("until", text ? Number(text) : undefined);
  patch(
    $("sliders"),
    !tables.length && field("Simulate until", String(options.until ?? ""), until, { placeholder: String((options.t0 ?? 0) + 10) }),
    [...values].slice(0, MOST_SLIDERS).map(slider),
  );
  const subject = JSON.stringify([problemKey(), options.noise, options.until]);
  const key = subject + JSON.stringify([...values]);
  if (subject !== asked) [signal, asked, busy] = [next(), subject, false];
  if (busy || key === drawn) return;
  const mine = signal;
  const order = { ...problem(), noise: options.noise, until: options.until, values: Object.fromEntries(values) };
  [busy, drawn] = [true, null];
  $("curves").setAttribute("aria-busy", true);
  let failure = "";
  try {
    await plot(await job("curves", order, { signal: mine }), mine);
  } catch (error) {
    failure = error.message;
  }
  if (mine.aborted) return;
  [busy, drawn] = [false, key];
  $("curves-error").textContent = failure;
  $("plot").classList.toggle("stale", Boolean(failure));
  $("curves").setAttribute("aria-busy", false);
  refresh();
}

// A value that is typed into the model takes the place of its slider's.
let written = null;
on("outline", () => {
  const now = state.outline?.parameters;
  const kept = state.project.values?.filter(([name]) => !written || !now || written.get(name) === now.get(name));
  if (kept?.length < state.project.values?.length) keep({ values: kept });
  written = now;
});
on("open", () => (written = null));
on("open values", () => ([middles, moved] = [new Map(), new Map()]));
on("outline verdicts values shown", refresh);
