// An item's name opens a chart of its sales and forecast, in a row below it.
const HEIGHT = 230;
const MARGIN = { top: 20, right: 10, bottom: 24 };

function html(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function shape(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(text);
  return node;
}

function openable(name, row) {
  if (!data.fans.items[row]) return name;
  const button = html("button", { className: "opener", title: "History and forecast" }, name);
  let opened = null;
  const toggle = () => {
    opened?.remove();
    opened = opened ? null : detail(row, button.closest("tr"), toggle);
    button.setAttribute("aria-expanded", opened !== null);
    button.focus();
  };
  button.setAttribute("aria-expanded", false);
  button.addEventListener("click", toggle);
  button.addEventListener("keydown", (event) => event.key === "Escape" && opened && toggle());
  return button;
}

function detail(row, line, close) {
  const item = data.fans.items[row];
  const plot = html("div", { className: "plot", tabIndex: 0 });
  const readout = html("p", { className: "readout" });
  const box = html("div", { className: "fan" }, plot, readout, legend(item));
  const below = html("tr", { className: "detail" }, html("td", { colSpan: line.cells.length }, box));
  readout.setAttribute("role", "status");
  plot.setAttribute("role", "application");
  plot.setAttribute("aria-label", `${data.item[row]}: sales and forecast. Arrow keys move between periods.`);
  line.after(below);

  const last = data.fans.names.length - 1;
  let at = item.sold.length;
  let chart;
  const point = (period) => {
    at = Math.max(0, Math.min(period, last));
    chart.mark(at);
    readout.textContent = `${data.fans.names[at]}: ${describe(item, at)}`;
  };
  // The list may be wider than the screen; the chart keeps to the part in view.
  const frame = element("list").parentElement;
  const draw = () => {
    if (!below.isConnected) return removeEventListener("resize", draw);
    box.style.width = `${frame.clientWidth}px`;
    chart = fanChart(plot, item);
    point(at);
  };
  addEventListener("resize", draw);
  draw();
  for (const name of ["pointermove", "pointerdown"]) {
    plot.addEventListener(name, (event) => point(chart.periodAt(event.clientX)));
  }
  plot.addEventListener("keydown", (event) => {
    if (event.key === "Escape") return close();
    const wanted = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
    if (wanted === undefined) return;
    event.preventDefault();
    point(wanted);
  });
  return below;
}

function describe(item, at) {
  const step = at - item.sold.length;
  if (step >= 0) {
    const [lowest, low, high, highest] = item.bands.map((band) => whole(band[step]));
    return `expect ${amount(item.mean[step])}; middle half ${low}\u2013${high}, likely range ${lowest}\u2013${highest}`;
  }
  const sold = item.sold[at] === null ? "not observed" : `sold ${whole(item.sold[at])}`;
  return item.out?.includes(at) ? `${sold}, and ran out` : sold;
}

function legend(item) {
  const keys = [["sold", "Sold"]];
  if (item.out) keys.push(["out", "Sold out"]);
  if (item.mean) keys.push(["mean", "Expected"], ["inner", "Middle half"], ["outer", "Likely range"]);
  const entries = keys.map(([key, name]) => html("span", {}, html("span", { className: `key ${key}` }), name));
  if (item.lost) entries.push(html("span", {}, `Units lost to all its sell-outs: about ${whole(item.lost)}.`));
  if (!item.mean) entries.push(html("span", {}, "This fit makes no forecast by period."));
  return html("p", { className: "legend quiet" }, ...entries);
}

// Whole numbers from 0 to at least `largest`, in steps of 1, 2 or 5 times a power of ten.
function gridLines(largest) {
  const power = 10 ** Math.max(0, Math.floor(Math.log10(largest / 5)));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => 5 * size >= largest);
  return Array.from({ length: Math.ceil(largest / step) + 1 }, (_, n) => n * step);
}

function fanChart(plot, item) {
  const { names, period } = data.fans;
  const past = item.sold.length;
  const grid = gridLines(Math.max(1, ...item.sold, ...(item.mean ?? []), ...(item.bands?.at(-1) ?? [])));
  const width = Math.max(plot.clientWidth, 200);
  const left = 12 + 7 * whole(grid.at(-1)).length;
  const right = width - MARGIN.right;
  const floor = HEIGHT - MARGIN.bottom;
  const slot = (right - left) / names.length;
  const x = (at) => left + slot * at;
  const y = (units) => floor - ((floor - MARGIN.top) * units) / grid.at(-1);
  plot.replaceChildren();
  const svg = shape(plot, "svg", { width, height: HEIGHT, "aria-hidden": true });
  const column = (kind, from, size) => shape(svg, "rect", { class: kind, x: x(from), width: slot * size, y: MARGIN.top, height: floor - MARGIN.top });

  if (item.mean && item.horizon) {
    column("planned", past, Math.min(item.horizon, item.mean.length));
    const anchor = right - x(past) < 80 ? { x: right, "text-anchor": "end" } : { x: x(past) };
    shape(svg, "text", { ...anchor, y: MARGIN.top - 6 }, "Planned for");
  }
  const cursor = column("cursor", 0, 1);
  for (const units of grid) {
    shape(svg, "line", { class: "grid", x1: left, x2: right, y1: y(units), y2: y(units) });
    shape(svg, "text", { x: left - 6, y: y(units) + 4, "text-anchor": "end" }, whole(units));
  }
  shape(svg, "text", { x: left, y: MARGIN.top - 6 }, `Units a ${period}`);
  const room = 10 + 7 * Math.max(...names.map((name) => name.length));
  const every = Math.ceil((1.3 * room) / slot);
  for (let at = past % every; at < names.length; at += every) {
    const middle = x(at + 0.5);
    shape(svg, "line", { class: "tick", x1: middle, x2: middle, y1: floor, y2: floor + 4 });
    const inView = Math.max(room / 2 - 5, Math.min(middle, width - room / 2 + 5));
    shape(svg, "text", { x: inView, y: HEIGHT - 6, "text-anchor": "middle" }, names[at]);
  }
  item.sold.forEach((units, at) => {
    const out = item.out?.includes(at);
    const top = Math.min(y(units), floor - 1);
    if (units !== null) shape(svg, "rect", { class: out ? "out" : "sold", x: x(at + 0.12), width: 0.76 * slot, y: top, height: floor - top });
    // An arrowhead, so that colour alone does not say it: demand was at least this.
    if (out) shape(svg, "path", { class: "out", d: `M${x(at + 0.5)},${top - 9}l3.5,6h-7z` });
  });
  if (item.mean) {
    const steps = (values) => values.flatMap((units, n) => [`${x(past + n)},${y(units)}`, `${x(past + n + 1)},${y(units)}`]);
    const [lowest, low, high, highest] = item.bands.map(steps);
    shape(svg, "polygon", { class: "outer", points: [...highest, ...lowest.reverse()].join(" ") });
    shape(svg, "polygon", { class: "inner", points: [...high, ...low.reverse()].join(" ") });
    shape(svg, "polyline", { class: "mean", points: steps(item.mean).join(" ") });
  }
  return {
    mark: (at) => cursor.setAttribute("x", x(at)),
    periodAt: (clientX) => Math.floor((clientX - svg.getBoundingClientRect().left - left) / slot),
  };
}
