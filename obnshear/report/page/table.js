"use strict";
const { rows, measures, drawn } = JSON.parse(document.getElementById("data").textContent);
const PAGE = 100;
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const one = (selector) => document.querySelector(selector);
const state = { column: "doubt", descending: true, page: 0, chosen: null, listed: [] };

rows.forEach((row, number) => (row.number = number));
const valueOf = (row, column) => (column === "name" || column === "doubt" ? row[column] : row.values[column]);
const byName = new Intl.Collator("en", { numeric: true }).compare;

function written(value, column) {
  const digits = column === "doubt" ? 0 : measures[column].digits;
  return value === null ? "–" : digits < 0 ? value.toPrecision(-digits) : value.toFixed(digits);
}

// The ends of a column's colours and bars. A measure that hardly varies does not fill them.
function span(column) {
  const values = rows.map((row) => valueOf(row, column)).filter((value) => value !== null).sort((a, b) => a - b);
  const outer = column === "doubt" ? 0 : Math.floor(values.length / 50);
  if (!values.length) return [null, null];
  const [low, high] = [values[outer], values[values.length - 1 - outer]];
  if (column === "doubt") return [low, high];
  const { least_span, digits } = measures[column];
  const lacking = Math.max(least_span * (digits < 0 ? Math.abs(low + high) / 2 : 1) - (high - low), 0);
  const start = low >= 0 ? Math.max(low - lacking / 2, 0) : low - lacking / 2;
  return [start, start + high - low + lacking];
}
const spans = Object.fromEntries(["doubt", ...measures.keys()].map((column) => [column, span(column)]));

function share(value, column) {
  const [low, high] = spans[column];
  return high > low ? Math.min(Math.max((value - low) / (high - low), 0), 1) : 0;
}

function element(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

// The table. Only one page of rows is ever in the document.
function list() {
  const words = one("#search").value.toLowerCase();
  const sign = state.descending ? -1 : 1;
  state.listed = rows.filter((row) => `${row.name} ${row.reasons}`.toLowerCase().includes(words)).sort((a, b) => {
    const [first, second] = [valueOf(a, state.column), valueOf(b, state.column)];
    if (first === null || second === null) return (first === null) - (second === null);
    return sign * (state.column === "name" ? byName(first, second) : first - second);
  });
  state.page = 0;
}

function showRow(body, row) {
  const line = element(body, "tr");
  const name = element(line, "td");
  if (drawn.includes(row.number)) element(name, "a", row.name).href = `#node-${row.number}`;
  else name.textContent = row.name;
  element(line, "td", row.reasons).className = "reasons";
  row.values.forEach((value, column) => {
    const cell = element(line, "td", written(value, column));
    if (value !== null) cell.style.setProperty("--bar", `${100 * share(value, column)}%`);
  });
  line.onclick = () => choose(state.chosen === row ? null : row);
  if (row === state.chosen) {
    line.className = "chosen";
    const notes = element(body, "tr");
    notes.className = "notes";
    element(notes, "td", row.notes).colSpan = line.cells.length;
  }
}

function showTable() {
  const first = state.page * PAGE;
  const page = state.listed.slice(first, first + PAGE);
  one("tbody").replaceChildren();
  page.forEach((row) => showRow(one("tbody"), row));
  one("#range").textContent = `${first + Math.min(page.length, 1)} to ${first + page.length} of ${state.listed.length}`;
  one("#previous").disabled = !state.page;
  one("#next").disabled = first + PAGE >= state.listed.length;
  for (const [heading, column] of headings) {
    heading.setAttribute("aria-sort", column !== state.column ? "none" : state.descending ? "descending" : "ascending");
  }
}

const columns = [["Node", "name"], ["QC flags", "doubt"], ...measures.map((each, column) => [each.title, column])];
const headings = columns.map(([title, column]) => {
  const heading = element(one("thead tr"), "th");
  heading.title = measures[column]?.reading ?? "";
  element(heading, "button", title).onclick = () => {
    state.descending = column === state.column ? !state.descending : column !== "name";
    state.column = column;
    list();
    showTable();
  };
  return [heading, column];
});
one("#search").oninput = () => (list(), showTable());
one("#previous").onclick = () => (state.page--, showTable());
one("#next").onclick = () => (state.page++, showTable());

// The maps. Without positions, the nodes are laid out like the words of a page.
const located = rows.some((row) => row.place[0] !== null);
const side = Math.ceil(Math.sqrt(rows.length));
const mapped = rows.filter((row) => !located || row.place[0] !== null);
if (!located) {
  rows.forEach((row) => (row.place = [row.number % side, -Math.floor(row.number / side)]));
  one("#about-maps").append(" The records have no positions, so the nodes are shown in their order: give nodes= with stats=.");
}
const [[west, east], [south, north]] = [0, 1].map((axis) =>
  mapped.reduce(([low, high], row) => [Math.min(low, row.place[axis]), Math.max(high, row.place[axis])], [Infinity, -Infinity]));
const [WIDTH, HEIGHT, LEGEND, EDGE] = [800, 600, 70, 36];
const scale = Math.min((WIDTH - 2 * EDGE) / (east - west || 1e-9), (HEIGHT - LEGEND - 2 * EDGE) / (north - south || 1e-9));
const size = Math.min(Math.max(0.75 * Math.sqrt(((east - west) * (north - south)) / mapped.length) * scale || 14, 3), 36);
const pixel = ({ place: [x, y] }) =>
  [WIDTH / 2 + (x - (west + east) / 2) * scale, (HEIGHT - LEGEND) / 2 - (y - (south + north) / 2) * scale];

function colour(part) {
  const step = Math.min(Math.floor(part * (RAMP.length - 1)), RAMP.length - 2);
  const rest = part * (RAMP.length - 1) - step;
  return `rgb(${RAMP[step].map((value, index) => value + rest * (RAMP[step + 1][index] - value))})`;
}

function drawLegend(pen, column) {
  for (let x = 0; x < 300; x++) {
    pen.fillStyle = colour(x / 299);
    pen.fillRect(140 + x, HEIGHT - 44, 2, 22);
  }
  Object.assign(pen, { fillStyle: "#1d2329", font: "24px sans-serif", textAlign: "right" });
  pen.fillText(written(spans[column][0], column), 130, HEIGHT - 24);
  if (located) pen.fillText(`${(WIDTH / scale / 1000).toPrecision(2)} km across`, WIDTH - 12, HEIGHT - 24);
  pen.textAlign = "left";
  pen.fillText(written(spans[column][1], column), 452, HEIGHT - 24);
}

function drawMap(canvas) {
  const column = canvas.dataset.column;
  const pen = Object.assign(canvas, { width: WIDTH, height: HEIGHT }).getContext("2d");
  for (const row of mapped) {
    const [value, [x, y]] = [valueOf(row, column), pixel(row)];
    pen.fillStyle = value === null || (column === "doubt" && !value) ? "#c4c9ce" : colour(share(value, column));
    pen.fillRect(x - size / 2, y - size / 2, size, size);
  }
  if (mapped.includes(state.chosen)) {
    Object.assign(pen, { strokeStyle: "#e3242b", lineWidth: 4 }).arc(...pixel(state.chosen), size + 6, 0, 2 * Math.PI);
    pen.stroke();
  }
  drawLegend(pen, column);
}

function nodeAt(event) {
  const box = event.target.getBoundingClientRect();
  const [x, y] = [((event.clientX - box.left) * WIDTH) / box.width, ((event.clientY - box.top) * HEIGHT) / box.height];
  const distance = (row) => Math.hypot(pixel(row)[0] - x, pixel(row)[1] - y);
  const nearest = mapped.reduce((best, row) => (distance(row) < distance(best) ? row : best));
  return distance(nearest) < size + 12 ? nearest : null;
}

function choose(row) {
  state.chosen = row;
  showTable();
  document.querySelectorAll("canvas").forEach(drawMap);
}

for (const canvas of document.querySelectorAll("canvas")) {
  canvas.onmousemove = (event) => (canvas.title = nodeAt(event)?.name ?? "");
  canvas.onclick = (event) => {
    const row = nodeAt(event);
    if (!row) return;
    one("#search").value = "";
    list();
    state.page = Math.floor(state.listed.indexOf(row) / PAGE);
    choose(row);
    one("tr.chosen").scrollIntoView({ block: "center" });
  };
}

for (const button of document.querySelectorAll("button.flicker")) {
  button.onclick = () => button.setAttribute("aria-pressed", button.closest("figure").classList.toggle("flickering"));
}
setInterval(() => document.querySelectorAll(".flickering").forEach((figure) => figure.classList.toggle("turned")), 600);

list();
choose(null);
