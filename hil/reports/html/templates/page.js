"use strict";

const RELOAD_MS = 4000;
// A page that is this late has lost its watcher. It still looks for a new one now and then.
const PATIENCE_MS = 30000;
const DOUBLE_CLICK_MS = 400;
const IS_TOUCHED = matchMedia("(pointer: coarse)").matches;
const TOOLS = {
  displaylogo: false,
  showTips: false,
  doubleClick: "reset",
  doubleClickDelay: DOUBLE_CLICK_MS,
  // Named one by one, so that no release of plotly adds a button that uploads the data.
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const charts = all(".chart");
const figures = new Map(charts.map((chart) => [chart, chart.textContent]));

// Plotly writes a zoom into the `range` that it is given, so it gets a copy.
function axis(own) {
  const title = { standoff: 6, ...own.title };
  const look = { gridcolor: "#e9ecf0", linecolor: "#c5ccd6", zeroline: false, automargin: true };
  return { ...look, exponentformat: "e", hoverformat: ".5~g", ...structuredClone(own), title };
}

// Series with a `meta` stand for one of the section's choices. The chosen one is drawn on top.
function marked(data, section) {
  const chosen = section.querySelector("input:checked")?.value;
  const own = (series) => chosen !== undefined && series.meta === chosen;
  const color = getComputedStyle(section).getPropertyValue("--after");
  const bold = (series) => ({
    ...series,
    line: { color, width: 2.4 },
    marker: { ...series.marker, color, size: 13 },
  });
  return [...data.filter((series) => !own(series)), ...data.filter(own).map(bold)];
}

function pick(section, choice) {
  const inputs = all("input", section);
  if (!inputs.some((input) => input.value === choice)) return;
  for (const input of inputs) input.checked = input.value === choice;
  for (const chart of all(".chart", section)) if (chart.data) draw(chart, chart.zoom);
  if (!section.matches(".front")) return;
  const values = section.parentElement.querySelector(".values");
  for (const member of all("[data-member]", values)) member.hidden = member.dataset.member !== choice;
  for (const list of all("select", values)) list.value = choice;
}

// A click picks a series only once it is clear that it is no part of a double click.
function pickOnClick(chart, choice) {
  if (chart.isSecondPress) return;
  chart.picking = setTimeout(pick, DOUBLE_CLICK_MS, chart.closest("section"), choice);
}

function notePress(chart, event) {
  clearTimeout(chart.picking);
  chart.isSecondPress = event.timeStamp - chart.pressedAt < DOUBLE_CLICK_MS;
  chart.pressedAt = event.timeStamp;
}

function draw(chart, zoom = {}) {
  const whole = JSON.parse(figures.get(chart));
  const section = chart.closest("section");
  const view = section.querySelector("[aria-pressed=true]")?.dataset.view;
  const figure = { ...whole, ...whole.views?.[view] };
  const layout = {
    xaxis: axis(figure.xaxis),
    yaxis: axis(figure.yaxis),
    font: { family: getComputedStyle(chart).fontFamily, size: 11, color: "#566170" },
    // On a touch screen the tool bar is always there, so it needs room.
    margin: { l: 48, r: 8, t: IS_TOUCHED ? 28 : 8, b: 36 },
    showlegend: false,
    hoverlabel: { namelength: -1 },
    modebar: { bgcolor: "rgba(255,255,255,0.85)", color: "#98a2b0", activecolor: "#1d5fae" },
    // A finger that lands on a chart should scroll the page; the tool bar turns zooming on.
    dragmode: IS_TOUCHED ? false : "zoom",
  };
  return Plotly.newPlot(chart, marked(figure.data, section), layout, TOOLS).then(() => {
    chart.zoom = {};
    chart.on("plotly_relayout", () => (chart.zoom = rangesOf(chart, figure)));
    chart.on("plotly_click", ({ points }) => pickOnClick(chart, points[0].data.meta));
    return Object.keys(zoom).length && Plotly.relayout(chart, zoom);
  });
}

// The ranges that the reader has chosen, as opposed to those that the figure came with.
function rangesOf(chart, figure) {
  const chosen = ["xaxis", "yaxis"].filter((name) => {
    const now = chart.layout[name];
    return !now.autorange && String(now.range) !== String(figure[name].range);
  });
  return Object.fromEntries(chosen.map((name) => [`${name}.range`, chart.layout[name].range]));
}

function choose(button) {
  for (const other of button.parentElement.children) {
    other.setAttribute("aria-pressed", other === button);
  }
}

// Charts are drawn when they first have a size, which those in a closed part do not.
function fit(chart) {
  if (chart.closest("details:not([open])") || !chart.clientWidth) return;
  if (!chart.data) draw(chart, chart.zoom);
  else Plotly.relayout(chart, { width: chart.clientWidth, height: chart.clientHeight });
}

function remember() {
  const state = {
    scroll: scrollY,
    open: all("details").map((part) => part.open),
    pressed: all("[data-view]").map((button) => button.ariaPressed === "true"),
    chosen: all("section input").map((input) => input.checked),
    zoom: charts.map((chart) => chart.zoom ?? {}),
  };
  // Unlike storage, a window's name is there for a file in every browser and privacy mode.
  window.name = JSON.stringify(state);
}

function recall() {
  if (!window.name.startsWith('{"scroll":')) return;
  const state = JSON.parse(window.name);
  window.name = "";
  // A part or a chart that has appeared since would put the others out of step.
  const pairs = (elements, saved) =>
    elements.length === saved.length ? elements.map((element, i) => [element, saved[i]]) : [];
  for (const [part, open] of pairs(all("details"), state.open)) part.open = open;
  for (const [button, on] of pairs(all("[data-view]"), state.pressed)) if (on) choose(button);
  for (const [input, on] of pairs(all("section input"), state.chosen)) {
    if (on) pick(input.closest("section"), input.value);
  }
  for (const [chart, zoom] of pairs(charts, state.zoom)) chart.zoom = zoom;
  scrollTo(0, state.scroll);
}

function reloadWhenIdle() {
  if (document.querySelector(":active, .dragcover")) return setTimeout(reloadWhenIdle, 500);
  remember();
  location.reload();
}

for (const button of all("[data-view]")) {
  button.addEventListener("click", () => {
    choose(button);
    all(".chart", button.closest("section")).forEach((chart) => draw(chart));
  });
}
for (const input of all("section input")) {
  input.addEventListener("change", () => pick(input.closest("section"), input.value));
}
for (const list of all(".values select")) {
  const front = list.closest("section").parentElement.querySelector(".front");
  list.addEventListener("change", () => pick(front, list.value));
}
for (const chart of charts) {
  chart.addEventListener("pointerdown", (event) => notePress(chart, event), { capture: true });
}
recall();
const sizes = new ResizeObserver((changes) => changes.forEach((change) => fit(change.target)));
charts.forEach((chart) => sizes.observe(chart));
for (const part of all("details")) {
  part.addEventListener("toggle", () => all(".chart", part).forEach(fit));
}
matchMedia("print").addEventListener("change", () => charts.forEach(fit));
if ("due" in document.body.dataset) {
  const isStale = Date.now() > Number(document.body.dataset.due) + PATIENCE_MS;
  document.querySelector(".live").hidden = isStale;
  document.querySelector(".stale").hidden = !isStale;
  setTimeout(reloadWhenIdle, isStale ? PATIENCE_MS : RELOAD_MS);
}
