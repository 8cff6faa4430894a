// Provides the elements and charts that the sections are built from. Text enters the page only as text nodes.

/** @typedef {Node | string} Child */

/** @param {string} id */
function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @template {Element} T
 * @param {T} node @param {Record<string, string | number>} attributes @param {Child[]} children
 */
function fillNode(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Record<string, string | number>} attributes @param {Child[]} children
 */
function html(tag, attributes = {}, ...children) {
  return fillNode(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Record<string, string | number>} attributes @param {Child[]} children */
function svg(tag, attributes = {}, ...children) {
  return fillNode(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {number} size */
function inUnits(size) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  let unit = 0;
  for (; size >= 1024 && unit < units.length - 1; unit++) size /= 1024;
  return {number: size, unit: units[unit]};
}

/** @param {number} size */
function bytes(size) {
  const {number, unit} = inUnits(size);
  return `${number.toFixed(size >= 1024 && number < 99.95 ? 1 : 0)} ${unit}`;
}

/** @param {number} size */
function exactBytes(size) {
  const {number, unit} = inUnits(size);
  return `${number} ${unit}`;
}

/** @param {number} number @param {string} [noun] */
function count(number, noun) {
  return number.toLocaleString("en") + (noun ? ` ${noun}${number === 1 ? "" : "s"}` : "");
}

/** @param {number} part @param {number} whole */
function percent(part, whole) {
  const share = whole ? 100 * part / whole : 0;
  return share > 0 && share < 1 ? "<1%" : `${Math.round(share)}%`;
}

/** @template T @param {T[]} items @param {(item: T) => number} value */
function sum(items, value) {
  return items.reduce((total, item) => total + value(item), 0);
}

/** @template T @param {T[]} items @param {(item: T) => number} value */
function maximum(items, value) {
  return items.reduce((highest, item) => Math.max(highest, value(item)), 0);
}

/** @param {number} value @param {number} low @param {number} high */
function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/** @param {number} index */
function colour(index) {
  return `var(--c${index % 8})`;
}

/** @param {string} paint @param {string} label */
function swatch(paint, label) {
  return html("span", {}, html("i", {class: "swatch", style: `background:${paint}`}), label);
}

/** @param {Child[]} entries */
function legend(entries) {
  return html("div", {class: "legend"}, ...entries);
}

/** @param {{kind: number}[]} resources */
function kindLegend(resources) {
  const present = [...new Set(resources.map(each => each.kind))].sort();
  return legend(present.map(kind => swatch(colour(kind), KINDS[kind])));
}

/** @param {{size: number, paint: string, label: string}[]} parts @param {number} whole */
function bar(parts, whole) {
  const labels = parts.map(part => `${part.label}: ${bytes(part.size)}`);
  const spans = parts.map(
    (part, index) =>
      html("span", {title: labels[index], style: `width:${100 * part.size / (whole || 1)}%;background:${part.paint}`}));
  return html("div", {class: "bar", role: "img", "aria-label": labels.join(", ")}, ...spans);
}

/**
 * Cells align right from the column `firstNumber` on.
 * @param {"td" | "th"} tag @param {Child[]} cells @param {number} firstNumber
 */
function tableRow(tag, cells, firstNumber) {
  return html("tr", {}, ...cells.map((cell, column) => html(tag, column < firstNumber ? {} : {class: "number"}, cell)));
}

/** @param {Child[]} head @param {Child[][]} rows @param {number} firstNumber */
function table(head, rows, firstNumber) {
  const body = html("tbody");
  for (const cells of rows) body.append(tableRow("td", cells, firstNumber));
  return html("div", {class: "scroller"},
              html("table", {}, html("thead", {}, tableRow("th", head, firstNumber)), body));
}

/** @param {string[]} lines @param {number} x @param {number} y in the window */
function showTip(lines, x, y) {
  const tip = byId("tip");
  tip.replaceChildren(...lines.map(line => html("div", {}, line)));
  tip.hidden = false;
  tip.style.left = "0";
  tip.style.left = `${clamp(x + 12, 4, document.documentElement.clientWidth - tip.offsetWidth - 4)}px`;
  tip.style.top = `${y + 18 + tip.offsetHeight > innerHeight ? y - 30 - tip.offsetHeight : y + 18}px`;
}

function hideTip() {
  byId("tip").hidden = true;
}

/**
 * Lets the arrows, Home and End walk through a chart's items.
 * @param {Element} chart @param {number} length @param {() => number} current @param {(index: number) => void} select
 */
function makeWalkable(chart, length, current, select) {
  chart.setAttribute("tabindex", "0");
  chart.addEventListener("keydown", event => {
    /** @type {Record<string, number | undefined>} */
    const targets = {ArrowLeft: current() - 1, ArrowRight: current() + 1, Home: 0, End: length - 1};
    const target = targets[/** @type {KeyboardEvent} */ (event).key];
    if (target === undefined || !length) return;
    event.preventDefault();
    select(clamp(target, 0, length - 1));
  });
  for (const type of ["blur", "pointerleave"]) chart.addEventListener(type, hideTip);
}

const PLOT = {
  width: 1120,
  left: 70,
  right: 1110,
  top: 12,
  margin: 28
};

/**
 * Returns an empty chart whose vertical axis is in bytes.
 * @param {string} label @param {number} highest @param {number} height
 */
function byteChart(label, highest, height) {
  const step = 2 ** Math.max(0, Math.ceil(Math.log2(highest / 6)));
  const ceiling = Math.max(step, Math.ceil(highest / step) * step);
  const floor = height - PLOT.margin;
  const y = (/** @type {number} */ size) => floor - size / ceiling * (floor - PLOT.top);
  const chart = svg("svg", {viewBox: `0 0 ${PLOT.width} ${height}`, role: "img", "aria-label": label});
  for (let size = 0; size <= ceiling; size += step) {
    chart.append(svg("line", {class: "grid", x1: PLOT.left, x2: PLOT.right, y1: y(size), y2: y(size)}),
                 svg("text", {x: PLOT.left - 8, y: y(size) + 4, "text-anchor": "end"}, exactBytes(size)));
  }
  return {chart, y, floor};
}

/**
 * Returns round numbers from 0 to `last`.
 * @param {number} last
 */
function ticks(last) {
  const power = 10 ** Math.max(0, Math.floor(Math.log10(last / 12)));
  const step = power * ([1, 2, 5].find(factor => last / (power * factor) <= 12) ?? 10);
  return Array.from({length: Math.floor(last / step) + 1}, (_, index) => index * step);
}
