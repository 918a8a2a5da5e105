// Draws the marks, tracks and charts of the report, and answers the slider and the table.
//
// `data` is written by `_script_data` in render.py. A "step" is an index into the record's times.
//   labels, days    for each step: its time as text, and in days since the first
//   size            the width and height of every map, in pixels
//   members, minProbability, amplitudeUnit
//   frames          for each map: its step, its marks, and its numbers of eddies and of significant eddies
//   eddies          by id, for each eddy of the table: its polarity, and lists through time of step, x, y (in pixels),
//                   probability, radius, amplitude and lifetime. The last three also have _q05 and _q95.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const slider = byId("slider");
const rows = [...document.querySelectorAll("#eddies tbody tr")];
const MAX_TRACKS = 150;
// The edges of a chart's plotting area, within its view box.
const CHART = { viewBox: "0 0 280 158", left: 36, right: 272, top: 26, bottom: 136 };
let chosenId = null;

const polarityName = (polarity) => (polarity > 0 ? "cyclonic" : "anticyclonic");
const currentFrame = () => data.frames[slider.valueAsNumber];
const idOfRow = (row) => Number(row.dataset.id);

// Adds an SVG element to `parent`, and returns it.
function addSvg(parent, tag, attributes, text) {
  const element = document.createElementNS(byId("marks").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

// Returns the SVG path of an eddy's track.
// A jump across a third of the map is its seam or a periodic edge, where the line breaks.
function trackPath(eddy) {
  const [width, height] = data.size;
  const jumpsTo = (k) => Math.abs(eddy.x[k] - eddy.x[k - 1]) > width / 3 || Math.abs(eddy.y[k] - eddy.y[k - 1]) > height / 3;
  const commands = eddy.x.map((x, k) => {
    const command = k === 0 || jumpsTo(k) ? "M" : "L";
    return `${command}${x},${eddy.y[k]}`;
  });
  return commands.join("");
}

// Shows the map, the marks and the charts for the slider's time.
function showTime() {
  const frame = currentFrame();
  document.querySelectorAll(".frame").forEach((picture, index) => { picture.hidden = index !== slider.valueAsNumber; });
  byId("time").textContent = data.labels[frame.step];
  byId("tally").textContent = describeFrame(frame);
  showMarks(frame);
  if (chosenId !== null) showCharts();
}

// Returns the sentences under a map, which count its eddies.
function describeFrame(frame) {
  let text = `${frame.eddies} eddies.`;
  if (data.members > 1) {
    text = `${frame.eddies} eddies have a probability of ${data.minProbability} or more, and ${frame.significant} of them are significant.`;
  }
  if (frame.marks.length < frame.eddies) text += ` The ${frame.marks.length} most certain are marked.`;
  return text;
}

// Draws a mark on each eddy of a map, and the track of the chosen eddy.
function showMarks(frame) {
  const layer = byId("marks");
  const radius = Math.min(7, Math.max(2, 60 / Math.sqrt(frame.marks.length)));
  layer.replaceChildren();
  if (chosenId !== null) addSvg(layer, "path", { d: trackPath(data.eddies[chosenId]), class: "halo" });
  for (const [id, x, y, polarity, isSignificant, probability] of frame.marks) {
    const couldBeChance = data.members > 1 && !isSignificant;
    const mark = addSvg(layer, "circle", { cx: x, cy: y, r: couldBeChance ? 0.7 * radius : radius, class: `mark ${polarityName(polarity)}` });
    mark.classList.toggle("chance", couldBeChance);
    const isListed = id in data.eddies;
    addSvg(mark, "title", {}, `eddy ${id}, probability ${probability}${isListed ? "" : " (too brief to be listed)"}`);
    if (isListed) mark.addEventListener("click", () => chooseAndScrollTo(id));
    if (id === chosenId) addSvg(layer, "circle", { cx: x, cy: y, r: radius + 12, class: "halo" });
  }
}

// Draws the tracks of the eddies that were seen longest, on the map of land.
function showTracks() {
  const layer = byId("tracks");
  const ids = rows.map(idOfRow).filter((id) => data.eddies[id].step.length > 1).slice(0, MAX_TRACKS);
  for (const id of ids) {
    const eddy = data.eddies[id];
    const track = addSvg(layer, "g", { class: polarityName(eddy.polarity) });
    addSvg(track, "path", { d: trackPath(eddy), class: "track" });
    addSvg(track, "circle", { cx: eddy.x[0], cy: eddy.y[0], r: 4, class: "mark" });
    addSvg(track, "title", {}, `eddy ${id}`);
    track.addEventListener("click", () => chooseAndScrollTo(id));
  }
  addSvg(layer, "g", { id: "chosen-track" });
  byId("tracks-note").textContent = data.labels.length === 1
    ? "There is only one time, so there are no tracks."
    : `The tracks of the ${ids.length} eddies that were seen longest. A dot marks where each begins, and the chosen one is ringed.`;
}

// Returns the least of 1, 2, 3, 4, 6, 8 and 10 times a power of ten that reaches the value.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value || 1));
  return power * [1, 2, 3, 4, 6, 8, 10].find((factor) => factor * power >= value);
}

// Adds a chart of one of an eddy's variables through time, with the members' 5-95% range where it has one.
function addChart(eddy, name, title) {
  const { viewBox, left, right, top, bottom } = CHART;
  const svg = addSvg(byId("charts"), "svg", { viewBox, role: "img", "aria-label": title, class: polarityName(eddy.polarity) });
  const values = eddy[name];
  const lows = eddy[`${name}_q05`];
  const highs = eddy[`${name}_q95`];
  const first = eddy.step[0];
  const last = eddy.step.at(-1);
  const highest = name === "probability" ? 1 : roundUp(Math.max(...highs));

  const xOf = (step) => {
    if (first === last) return (left + right) / 2;
    return left + ((right - left) * (data.days[step] - data.days[first])) / (data.days[last] - data.days[first]);
  };
  const yOf = (value) => bottom - ((bottom - top) * value) / highest;
  const pointsOf = (series) => series.map((value, k) => `${xOf(eddy.step[k])},${yOf(value)}`);

  addSvg(svg, "text", { x: left, y: 14 }, title);
  for (const level of [0, highest / 2, highest]) {
    addSvg(svg, "line", { x1: left, x2: right, y1: yOf(level), y2: yOf(level), class: "axis" });
    addSvg(svg, "text", { x: left - 4, y: yOf(level) + 4, "text-anchor": "end" }, Number(level.toPrecision(2)));
  }
  addSvg(svg, "text", { x: left, y: bottom + 17 }, data.labels[first]);
  if (last > first) addSvg(svg, "text", { x: right, y: bottom + 17, "text-anchor": "end" }, data.labels[last]);

  const now = currentFrame().step;
  if (first <= now && now <= last) addSvg(svg, "line", { x1: xOf(now), x2: xOf(now), y1: top, y2: bottom, class: "now" });
  if (lows) addSvg(svg, "polygon", { points: [...pointsOf(highs), ...pointsOf(lows).reverse()].join(" "), class: "band" });
  addSvg(svg, "polyline", { points: pointsOf(values).join(" "), class: "line" });
  if (values.length < 20) values.forEach((value, k) => addSvg(svg, "circle", { cx: xOf(eddy.step[k]), cy: yOf(value), r: 2.5 }));
}

// Replaces the charts by those of the chosen eddy.
function showCharts() {
  const eddy = data.eddies[chosenId];
  const titles = {
    probability: "probability",
    radius: "radius (km)",
    amplitude: `amplitude (${data.amplitudeUnit})`,
    lifetime: "members' lifetime (days)",
  };
  if (data.members === 1) delete titles.probability;
  byId("charts").replaceChildren();
  for (const [name, title] of Object.entries(titles)) {
    if (name in eddy) addChart(eddy, name, title);
  }
}

// Highlights an eddy on both maps and in the table, and moves the slider into its life if it is not there already.
function choose(id) {
  chosenId = id;
  const eddy = data.eddies[id];
  const first = eddy.step[0];
  const last = eddy.step.at(-1);
  const period = last > first ? `${data.labels[first]} to ${data.labels[last]}` : data.labels[first];
  byId("chosen-title").textContent = `Eddy ${id}, ${polarityName(eddy.polarity)}, ${period}`;
  rows.forEach((row) => row.classList.toggle("chosen", idOfRow(row) === id));

  const highlight = byId("chosen-track");
  highlight.replaceChildren();
  addSvg(highlight, "path", { d: trackPath(eddy), class: "halo" });
  addSvg(highlight, "circle", { cx: eddy.x[0], cy: eddy.y[0], r: 16, class: "halo" });

  const isInItsLife = (frame) => first <= frame.step && frame.step <= last;
  if (!isInItsLife(currentFrame()) && data.frames.some(isInItsLife)) slider.value = data.frames.findIndex(isInItsLife);
  showTime();
}

function chooseAndScrollTo(id) {
  choose(id);
  byId("chosen").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

// Sorts the table by the column under `heading`: descending at first, and ascending if it is descending already.
function sortBy(heading) {
  const direction = heading.getAttribute("aria-sort") === "descending" ? 1 : -1;
  const sortKey = (row) => Number(row.cells[heading.cellIndex].dataset.sortKey);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const sorted = [...rows].sort((a, b) => direction * (sortKey(a) - sortKey(b)));
  byId("eddies").tBodies[0].append(...sorted);
}

slider.addEventListener("input", showTime);
byId("enlarge").addEventListener("change", (event) => document.body.classList.toggle("enlarged", event.target.checked));
for (const heading of document.querySelectorAll("#eddies th")) heading.addEventListener("click", () => sortBy(heading));
for (const row of rows) {
  row.addEventListener("click", () => chooseAndScrollTo(idOfRow(row)));
  row.addEventListener("keydown", (event) => { if (event.key === "Enter") row.click(); });
}
if (rows.length) {
  showTracks();
  choose(idOfRow(rows[0]));
  // The page opens at the first time, even if that eddy appears later.
  slider.value = 0;
}
showTime();
