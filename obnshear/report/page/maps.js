// The maps. Without positions, the nodes are laid out like the words of a page.
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const GRADES = [[0, "#7cc49a", "No flag"], [1, "#f2c230", "Warning"], [10, "#e8762c", "Doubtful"], [50, "#a4162c", "Broken"]];
const ARROWS = { ArrowRight: [1, 0], ArrowLeft: [-1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM, EDGE] = [800, 640, 140, 780, 10, 500, 30];
const located = rows.some((row) => row.place[0] !== null);
const side = Math.ceil(Math.sqrt(rows.length));
const mapped = rows.filter((row) => !located || row.place[0] !== null).sort((a, b) => a.doubt - b.doubt);
if (!located) {
  rows.forEach((row) => (row.place = [row.number % side, -Math.floor(row.number / side)]));
  one("#about-maps").append(" The records have no positions, so the nodes are shown in their order: give nodes= with stats=.");
}
const [[west, east], [south, north]] = [0, 1].map((axis) =>
  mapped.reduce(([low, high], row) => [Math.min(low, row.place[axis]), Math.max(high, row.place[axis])], [Infinity, -Infinity]));
const scale = Math.min((RIGHT - LEFT - 2 * EDGE) / (east - west || 1), (BOTTOM - TOP - 2 * EDGE) / (north - south || 1));
const size = Math.min(Math.max(0.7 * Math.sqrt(((east - west) * (north - south)) / mapped.length) * scale || 14, 3), 34);
const pixel = ({ place: [x, y] }) =>
  [(LEFT + RIGHT) / 2 + (x - (west + east) / 2) * scale, (TOP + BOTTOM) / 2 - (y - (south + north) / 2) * scale];

function colour(part) {
  const step = Math.min(Math.floor(part * (RAMP.length - 1)), RAMP.length - 2);
  const rest = part * (RAMP.length - 1) - step;
  return `rgb(${RAMP[step].map((value, index) => value + rest * (RAMP[step + 1][index] - value))})`;
}

function write(pen, text, x, y, textAlign = "center") {
  Object.assign(pen, { fillStyle: "#1d2329", font: "22px sans-serif", textAlign, textBaseline: "middle" }).fillText(text, x, y);
}

// Round values, at least 150 pixels apart.
function ticks(middle, pixels) {
  const power = 10 ** Math.floor(Math.log10(150 / scale));
  const step = Math.max(power * [1, 2, 5, 10].find((each) => each * power * scale >= 150), 1);
  const [first, last] = [-1, 1].map((sign) => Math.trunc((sign * pixels) / 2 / scale / step + sign) + Math.round(middle / step));
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step).filter((each) => Math.abs(each - middle) * scale < pixels / 2);
}

function drawAxes(pen) {
  Object.assign(pen, { strokeStyle: "#8b949e", lineWidth: 1 }).strokeRect(LEFT, TOP, RIGHT - LEFT, BOTTOM - TOP);
  if (!located) return;
  for (const easting of ticks((west + east) / 2, RIGHT - LEFT - 2 * EDGE + 2)) {
    const [x] = pixel({ place: [easting, 0] });
    pen.strokeRect(x, BOTTOM, 0, 8);
    write(pen, easting, x, BOTTOM + 24);
  }
  for (const northing of ticks((south + north) / 2, BOTTOM - TOP - 2)) {
    const [, y] = pixel({ place: [0, northing] });
    pen.strokeRect(LEFT - 8, y, 8, 0);
    write(pen, northing, LEFT - 12, y, "right");
  }
  write(pen, "Easting (m)", (LEFT + RIGHT) / 2, BOTTOM + 56);
  pen.rotate(-Math.PI / 2);
  write(pen, "Northing (m)", -(TOP + BOTTOM) / 2, 14);
  pen.resetTransform();
}

function drawLegend(pen, column) {
  const y = HEIGHT - 30;
  if (column === "doubt") {
    GRADES.forEach(([, fillStyle, name], index) => {
      Object.assign(pen, { fillStyle }).fillRect(LEFT + 160 * index, y - 11, 22, 22);
      write(pen, name, LEFT + 160 * index + 30, y, "left");
    });
    return;
  }
  for (let x = 0; x < 300; x++) Object.assign(pen, { fillStyle: colour(x / 299) }).fillRect(310 + x, y - 11, 2, 22);
  write(pen, written(spans[column][0], column), 300, y, "right");
  write(pen, written(spans[column][1], column), 622, y, "left");
}

function drawMap(canvas) {
  const column = canvas.dataset.column;
  const pen = Object.assign(canvas, { width: WIDTH, height: HEIGHT }).getContext("2d");
  drawAxes(pen);
  for (const row of mapped) {
    const [value, [x, y], half] = [valueOf(row, column), pixel(row), size / 2];
    if (value === null) {
      pen.stroke(new Path2D(`M${x - half} ${y - half}l${size} ${size}m0 ${-size}l${-size} ${size}`));
      continue;
    }
    pen.fillStyle = column === "doubt" ? GRADES.findLast(([least]) => value >= least)[1] : colour(share(value, column));
    pen.fillRect(x - half, y - half, size, size);
  }
  for (const [row, strokeStyle] of [[state.chosen, "#e3242b"], [canvas.cursor, "#2a6fdb"]].filter(([each]) => mapped.includes(each))) {
    Object.assign(pen, { strokeStyle, lineWidth: 4 }).beginPath();
    pen.arc(...pixel(row), 0.75 * size + 6, 0, 2 * Math.PI);
    pen.stroke();
  }
  drawLegend(pen, column);
}

function drawMaps() {
  document.querySelectorAll("canvas").forEach(drawMap);
}

function cheapest(cost) {
  const best = mapped.reduce((least, row) => (cost(row) < cost(least) ? row : least));
  return cost(best) < Infinity ? best : null;
}

function nodeAt(event) {
  const box = event.target.getBoundingClientRect();
  const [x, y] = [((event.clientX - box.left) * WIDTH) / box.width, ((event.clientY - box.top) * HEIGHT) / box.height];
  const distance = (row) => Math.hypot(pixel(row)[0] - x, pixel(row)[1] - y);
  return cheapest((row) => (distance(row) < size + 12 ? distance(row) : Infinity));
}

function nodeBeyond(from, [right, down]) {
  return cheapest((row) => {
    const [x, y] = pixel(row).map((each, axis) => each - pixel(from)[axis]);
    return x * right + y * down > size / 4 ? x * right + y * down + 3 * Math.abs(x * down - y * right) : Infinity;
  });
}

function readOut(canvas, row) {
  const column = canvas.dataset.column;
  const value = row && (column === "doubt" ? row.reasons.split(";")[0] || "no flag" : written(row.values[column], column));
  canvas.nextElementSibling.value = canvas.title = row ? `${row.name}: ${value}` : "";
}

function findRow(row) {
  one("#search").value = "";
  list();
  state.page = Math.floor(state.listed.indexOf(row) / PAGE);
  showTable();
  choose(row);
  one("tr.chosen").focus({ preventScroll: true });
  one("tr.chosen").scrollIntoView({ block: "center" });
}

for (const canvas of document.querySelectorAll("canvas")) {
  const moveTo = (row) => {
    canvas.cursor = row;
    readOut(canvas, row);
    drawMap(canvas);
  };
  canvas.onmousemove = (event) => readOut(canvas, nodeAt(event));
  canvas.onclick = (event) => nodeAt(event) && findRow(nodeAt(event));
  canvas.onfocus = () => moveTo(mapped.includes(state.chosen) ? state.chosen : mapped.at(-1));
  canvas.onblur = () => moveTo(null);
  canvas.onkeydown = (event) => {
    if (event.key === "Enter") findRow(canvas.cursor);
    if (event.key in ARROWS) event.preventDefault(), moveTo(nodeBeyond(canvas.cursor, ARROWS[event.key]) ?? canvas.cursor);
  };
}
drawMaps();
