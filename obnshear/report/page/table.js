"use strict";
const { rows, measures, drawn } = JSON.parse(document.getElementById("data").textContent);
const PAGE = 100;
const one = (selector) => document.querySelector(selector);
const state = { column: "doubt", descending: true, page: 0, chosen: null, listed: [] };

rows.forEach((row, number) => (row.number = number));
const valueOf = (row, column) => (column === "name" || column === "doubt" ? row[column] : row.values[column]);
const byName = new Intl.Collator("en", { numeric: true }).compare;

function written(value, column) {
  const { digits } = measures[column];
  return value === null ? "–" : digits < 0 ? value.toPrecision(-digits) : value.toFixed(digits);
}

// The ends of a column's colours and bars, from the nodes without a flag. A measure that hardly varies does not fill them.
function span(column) {
  const known = rows.filter((row) => valueOf(row, column) !== null);
  const sound = known.filter((row) => !row.doubt);
  const values = (sound.length ? sound : known).map((row) => valueOf(row, column)).sort((a, b) => a - b);
  const outer = Math.floor(values.length / 50);
  if (!values.length) return [null, null];
  const [low, high] = [values[outer], values[values.length - 1 - outer]];
  const { least_span, digits } = measures[column];
  const lacking = Math.max(least_span * (digits < 0 ? Math.abs(low + high) / 2 : 1) - (high - low), 0);
  const start = low >= 0 ? Math.max(low - lacking / 2, 0) : low - lacking / 2;
  return [start, start + high - low + lacking];
}
const spans = Object.fromEntries([...measures.keys()].map((column) => [column, span(column)]));

function share(value, column) {
  const [low, high] = spans[column];
  return high > low ? Math.min(Math.max((value - low) / (high - low), 0), 1) : 0;
}

function element(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

// The table. Only one page of rows is in the document, unless it is being printed.
function sorted(some) {
  const sign = state.descending ? -1 : 1;
  return [...some].sort((a, b) => {
    const [first, second] = [valueOf(a, state.column), valueOf(b, state.column)];
    if (first === null || second === null) return (first === null) - (second === null);
    return sign * (state.column === "name" ? byName(first, second) : first - second);
  });
}

function list() {
  const words = one("#search").value.toLowerCase().split(/\s+/);
  state.listed = sorted(rows.filter((row) => words.every((word) => `${row.name} ${row.reasons}`.toLowerCase().includes(word))));
  state.page = 0;
}

function showRow(body, row) {
  const line = Object.assign(element(body, "tr"), { row, tabIndex: 0 });
  const name = element(line, "td");
  if (drawn.includes(row.number)) element(name, "a", row.name).href = `#node-${row.number}`;
  else name.textContent = row.name;
  element(line, "td", row.reasons).className = "reasons";
  row.values.forEach((value, column) => {
    const cell = element(line, "td", written(value, column));
    if (value !== null) cell.style.setProperty("--bar", `${100 * share(value, column)}%`);
  });
  const toggle = () => choose(state.chosen === row ? null : row);
  line.onclick = () => getSelection().isCollapsed && toggle();
  line.onkeydown = (event) => {
    if (event.target === line && ["Enter", " "].includes(event.key)) event.preventDefault(), toggle();
  };
}

// The other rows stay as they are, and so do the focus and any selected text.
function markChosen() {
  one("tr.notes")?.remove();
  for (const line of [...one("tbody").rows]) {
    if (!line.classList.toggle("chosen", line.row === state.chosen)) continue;
    const notes = Object.assign(document.createElement("tr"), { className: "notes" });
    element(Object.assign(element(notes, "td"), { colSpan: line.cells.length }), "div", line.row.notes);
    line.after(notes);
  }
}

function fillTable(some) {
  one("tbody").replaceChildren();
  some.forEach((row) => showRow(one("tbody"), row));
}

function showTable() {
  const first = state.page * PAGE;
  const page = state.listed.slice(first, first + PAGE);
  fillTable(page);
  markChosen();
  one(".scrolls").scrollTop = 0;
  one("#range").textContent = page.length ? `${first + 1} to ${first + page.length} of ${state.listed.length}` : "No node matches";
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

function choose(row) {
  state.chosen = row;
  markChosen();
  drawMaps();
}

addEventListener("beforeprint", () => fillTable(sorted(rows)));
addEventListener("afterprint", showTable);
list();
showTable();
