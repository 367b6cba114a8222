"use strict";
// Only one page of rows is ever in the document, and names enter it only as text nodes.
const PAGE = 20;
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);

const formatter = (options) => new Intl.NumberFormat("en", options).format;
const places = (n) => ({ minimumFractionDigits: n, maximumFractionDigits: n });
const whole = formatter(places(0));
const amount = formatter(places(2));
const signed = (value) => amount(value).replace("-", "\u2212");
const percent = formatter({ style: "percent", ...places(1) });

function bars(heights) {
  const chart = document.createDocumentFragment();
  for (const digit of heights) {
    const bar = chart.appendChild(document.createElement("span"));
    bar.style.height = digit === "-" ? "0" : `${2 * digit || 1}px`;
    bar.classList.toggle("none", digit === "0");
  }
  return chart;
}

const phrase = (text) => Object.assign(document.createElement("div"), { className: "phrase", textContent: text });
const kept = (data.headings ?? []).map((name, position) => [`kept${position}`, name, phrase]);

// A column is [key, heading, format] and a filter [key, name, test]; both need their key in the data.
function listItems(everyColumn, everyFilter, firstSort) {
  const [columns, filters] = [everyColumn, everyFilter].map((all) => all.filter(([key]) => key in data));
  const everyRow = Array.from(data.item.keys());
  const searched = ["item", "note", ...kept.map(([key]) => key)].filter((key) => key in data);
  const searchable = everyRow.map((row) => searched.map((key) => data[key][row]).join("\n").toLowerCase());
  const isText = (key) => typeof data[key][0] === "string";
  const state = { key: null, descending: false, sorted: everyRow, shown: everyRow, first: 0 };

  function sortBy(key) {
    state.descending = state.key === key ? !state.descending : !isText(key);
    state.key = key;
    const values = data[key];
    const sign = state.descending ? -1 : 1;
    const compare = isText(key) ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
    state.sorted = everyRow.slice().sort((a, b) => sign * compare(values[a], values[b]));
    for (const heading of element("list").tHead.rows[0].cells) {
      if (heading.className !== key) heading.removeAttribute("aria-sort");
      else heading.setAttribute("aria-sort", state.descending ? "descending" : "ascending");
    }
    select();
  }

  function select() {
    const words = element("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const wanted = filters[element("filter").selectedIndex][2];
    const matches = (row) => words.every((word) => searchable[row].includes(word));
    state.shown = state.sorted.filter((row) => wanted(row) && matches(row));
    show(0);
  }

  function show(first) {
    state.first = first;
    const body = element("list").tBodies[0];
    const rows = state.shown.slice(first, first + PAGE);
    body.replaceChildren();
    for (const row of rows) {
      const line = body.insertRow();
      for (const [key, , format] of columns) {
        const value = data[key][row];
        Object.assign(line.insertCell(), { className: key }).append(value === null ? "" : format(value, row));
      }
    }
    element("status").textContent = rows.length
      ? `${whole(first + 1)}\u2013${whole(first + rows.length)} of ${whole(state.shown.length)}`
      : "No items match";
    element("previous").disabled = first === 0;
    element("next").disabled = first + PAGE >= state.shown.length;
  }

  for (const [key, name] of columns) {
    const heading = Object.assign(document.createElement("th"), { className: key, scope: "col" });
    if (key === "recent") {
      heading.append(name);
    } else {
      heading.append(Object.assign(document.createElement("button"), { textContent: name }));
      heading.addEventListener("click", () => sortBy(key));
    }
    element("list").tHead.rows[0].append(heading);
  }
  for (const [, name] of filters) element("filter").add(new Option(name));
  element("search").addEventListener("input", select);
  element("filter").addEventListener("change", select);
  element("previous").addEventListener("click", () => show(state.first - PAGE));
  element("next").addEventListener("click", () => show(state.first + PAGE));
  sortBy(firstSort);
}
