"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const slider = byId("slider");
const rows = [...document.querySelectorAll("#eddies tbody tr")];
const MOST_TRACKS = 150;
let chosen = null;

const polarityName = (sign) => (sign > 0 ? "cyclonic" : "anticyclonic");
const currentFrame = () => data.frames[slider.valueAsNumber];

function draw(parent, tag, attributes, text) {
  const element = document.createElementNS(byId("marks").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

// A jump across half the map is its seam or a periodic edge, where the line breaks.
function trackPath(eddy) {
  const jumps = (k) => Math.abs(eddy.x[k] - eddy.x[k - 1]) > data.size[0] / 3 || Math.abs(eddy.y[k] - eddy.y[k - 1]) > data.size[1] / 3;
  return eddy.x.map((x, k) => `${k === 0 || jumps(k) ? "M" : "L"}${x},${eddy.y[k]}`).join("");
}

function showTime() {
  const frame = currentFrame();
  document.querySelectorAll(".frame").forEach((picture, number) => { picture.hidden = number !== slider.valueAsNumber; });
  byId("time").textContent = data.labels[frame.step];
  byId("tally").textContent = data.members > 1
    ? `${frame.eddies} eddies have a probability of ${data.least} or more, and ${frame.significant} of them are significant.`
    : `${frame.eddies} eddies.`;
  if (frame.marks.length < frame.eddies) byId("tally").textContent += ` The surest ${frame.marks.length} are marked.`;

  const layer = byId("marks");
  const size = Math.min(7, Math.max(2, 60 / Math.sqrt(frame.marks.length)));
  layer.replaceChildren();
  if (chosen !== null) draw(layer, "path", { d: trackPath(data.eddies[chosen]), class: "halo" });
  for (const [id, x, y, sign, isSignificant, probability] of frame.marks) {
    const isSure = isSignificant || data.members === 1;
    const mark = draw(layer, "circle", { cx: x, cy: y, r: isSure ? size : 0.7 * size, class: `mark ${polarityName(sign)}${isSure ? "" : " chance"}` });
    draw(mark, "title", {}, `eddy ${id}, probability ${probability}${id in data.eddies ? "" : " (too brief to be listed)"}`);
    if (id in data.eddies) mark.addEventListener("click", () => choose(id, true));
    if (id === chosen) draw(layer, "circle", { cx: x, cy: y, r: size + 12, class: "halo" });
  }
  if (chosen !== null) showCharts();
}

function showTracks() {
  const layer = byId("tracks");
  const ids = rows.map((row) => Number(row.dataset.id)).filter((id) => data.eddies[id].step.length > 1).slice(0, MOST_TRACKS);
  for (const id of ids) {
    const eddy = data.eddies[id];
    const track = draw(layer, "g", { class: polarityName(eddy.polarity) });
    draw(track, "path", { d: trackPath(eddy), class: "track" });
    draw(track, "circle", { cx: eddy.x[0], cy: eddy.y[0], r: 4, class: "mark" });
    draw(track, "title", {}, `eddy ${id}`);
    track.addEventListener("click", () => choose(id, true));
  }
  draw(layer, "g", { id: "chosen-track" });
  byId("tracks-note").textContent = data.labels.length === 1
    ? "There is only one time, so there are no tracks."
    : `The tracks of the ${ids.length} eddies that were seen longest. A dot marks where each begins, and the chosen one is ringed.`;
}

// The least of 1, 2, 3, 4, 6, 8 and 10 times a power of ten that reaches the value.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value || 1));
  return power * [1, 2, 3, 4, 6, 8, 10].find((factor) => factor * power >= value);
}

function drawChart(eddy, name, title) {
  const [left, right, top, bottom] = [36, 272, 26, 136];
  const svg = draw(byId("charts"), "svg", { viewBox: "0 0 280 158", role: "img", "aria-label": title, class: polarityName(eddy.polarity) });
  const [values, lows, highs] = [eddy[name], eddy[`${name}_q05`], eddy[`${name}_q95`]];
  const [first, last] = [eddy.step[0], eddy.step.at(-1)];
  const highest = name === "probability" ? 1 : roundUp(Math.max(...highs));
  const across = (step) => (first === last ? (left + right) / 2 : left + ((right - left) * (data.days[step] - data.days[first])) / (data.days[last] - data.days[first]));
  const up = (value) => bottom - ((bottom - top) * value) / highest;
  const points = (series) => series.map((value, k) => `${across(eddy.step[k])},${up(value)}`);

  draw(svg, "text", { x: left, y: 14 }, title);
  for (const level of [0, highest / 2, highest]) {
    draw(svg, "line", { x1: left, x2: right, y1: up(level), y2: up(level), class: "axis" });
    draw(svg, "text", { x: left - 4, y: up(level) + 4, "text-anchor": "end" }, Number(level.toPrecision(2)));
  }
  draw(svg, "text", { x: left, y: 153 }, data.labels[first]);
  if (last > first) draw(svg, "text", { x: right, y: 153, "text-anchor": "end" }, data.labels[last]);
  const now = currentFrame().step;
  if (first <= now && now <= last) draw(svg, "line", { x1: across(now), x2: across(now), y1: top, y2: bottom, class: "now" });
  if (lows) draw(svg, "polygon", { points: [...points(highs), ...points(lows).reverse()].join(" "), class: "band" });
  draw(svg, "polyline", { points: points(values).join(" "), class: "line" });
  if (values.length < 20) values.forEach((value, k) => draw(svg, "circle", { cx: across(eddy.step[k]), cy: up(value), r: 2.5 }));
}

function showCharts() {
  const eddy = data.eddies[chosen];
  const titles = { probability: "probability", radius: "radius (km)", amplitude: `amplitude (${data.amplitudeUnit})`, lifetime: "members' lifetime (days)" };
  if (data.members === 1) delete titles.probability;
  byId("charts").replaceChildren();
  for (const [name, title] of Object.entries(titles)) if (name in eddy) drawChart(eddy, name, title);
}

function choose(id, bringIntoView) {
  chosen = id;
  const eddy = data.eddies[id];
  const [first, last] = [eddy.step[0], eddy.step.at(-1)];
  byId("chosen-title").textContent = `Eddy ${id}, ${polarityName(eddy.polarity)}, ${data.labels[first]}${last > first ? ` to ${data.labels[last]}` : ""}`;
  rows.forEach((row) => row.classList.toggle("chosen", Number(row.dataset.id) === id));
  byId("chosen-track").replaceChildren();
  draw(byId("chosen-track"), "path", { d: trackPath(eddy), class: "halo" });
  draw(byId("chosen-track"), "circle", { cx: eddy.x[0], cy: eddy.y[0], r: 16, class: "halo" });
  const isAlive = (frame) => first <= frame.step && frame.step <= last;
  if (!isAlive(currentFrame()) && data.frames.some(isAlive)) slider.value = data.frames.findIndex(isAlive);
  showTime();
  if (bringIntoView) byId("chosen").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

function sortBy(heading) {
  const direction = heading.getAttribute("aria-sort") === "descending" ? 1 : -1;
  const order = (row) => Number(row.cells[heading.cellIndex].dataset.order);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  byId("eddies").tBodies[0].append(...[...rows].sort((a, b) => direction * (order(a) - order(b))));
}

slider.addEventListener("input", showTime);
byId("enlarge").addEventListener("change", (event) => document.body.classList.toggle("enlarged", event.target.checked));
for (const heading of document.querySelectorAll("#eddies th")) heading.addEventListener("click", () => sortBy(heading));
for (const row of rows) {
  row.addEventListener("click", () => choose(Number(row.dataset.id), true));
  row.addEventListener("keydown", (event) => { if (event.key === "Enter") row.click(); });
}
if (rows.length) {
  showTracks();
  choose(Number(rows[0].dataset.id), false);
  slider.value = 0;
}
showTime();
