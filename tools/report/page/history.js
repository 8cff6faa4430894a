// Charts the live bytes, the reserved bytes and the budget over the frames of a run.

/** @typedef {{key: keyof Sample, label: string, paint: string}} Series */

/** @param {Run} run @param {Series[]} drawn @param {Series[]} described */
function historyChart(run, drawn, described) {
  const {samples, step} = run.history;
  const {chart, y, floor} =
    byteChart("Memory over time", maximum(samples, sample => maximum(drawn, series => sample[series.key])), 270);
  const x = (/** @type {number} */ index) => PLOT.left + index / samples.length * (PLOT.right - PLOT.left);
  for (const frame of ticks(samples.length * step - 1))
    chart.append(svg("text", {x: x((frame + 0.5) / step), y: floor + 20, "text-anchor": "middle"}, count(frame)));
  for (const {key, paint} of drawn) {
    const path =
      samples.map((sample, index) => `${index ? "V" : `M${x(0)} `}${y(sample[key])}H${x(index + 1)}`).join("");
    if (key === "live") chart.append(svg("path", {d: `${path}V${floor}H${x(0)}Z`, fill: paint, opacity: 0.16}));
    chart.append(svg("path", {
      "data-series": key,
      d: path,
      fill: "none",
      stroke: paint,
      "stroke-width": 1.8,
      "stroke-dasharray": key === "budget" ? "6 4" : "none"
    }));
  }
  const cursor = svg("path", {class: "cursor"});
  chart.append(cursor);
  let current = -1;
  const select = (/** @type {number} */ index) => {
    const box = chart.getBoundingClientRect();
    current = index;
    cursor.setAttribute("d", `M${x(index + 0.5)} ${PLOT.top}V${floor}`);
    const frames =
      step > 1 ? `Frames ${count(index * step)} to ${count((index + 1) * step - 1)}` : `Frame ${count(index)}`;
    showTip([frames, ...described.map(({key, label}) => `${label}: ${bytes(samples[index][key])}`)],
            box.left + x(index + 0.5) / PLOT.width * box.width, box.top + box.height / 3);
  };
  makeWalkable(chart, samples.length, () => current, select);
  chart.addEventListener("pointermove", event => {
    const box = chart.getBoundingClientRect();
    const along = ((event.clientX - box.left) / box.width * PLOT.width - PLOT.left) / (PLOT.right - PLOT.left);
    select(clamp(Math.floor(along * samples.length), 0, samples.length - 1));
  });
  return chart;
}

/** @param {Model} model */
function showHistory({run}) {
  byId("history").hidden = !run;
  if (!run) return;
  const {samples} = run.history;
  /** @type {Series[]} */
  const series =
    [{key: "live", label: "live", paint: colour(2)}, {key: "reserved", label: "reserved", paint: colour(1)}];
  if (samples.some(sample => sample.video !== sample.reserved))
    series.push({key: "video", label: "resident in video memory", paint: colour(4)});
  /** @type {Series} */
  const budget = {key: "budget", label: "video budget", paint: "var(--bad)"};
  const highestBudget = maximum(samples, sample => sample.budget);
  const toggle = html("input", {type: "checkbox", id: "show-budget"});
  // A budget far above the use would flatten the other lines.
  toggle.checked = highestBudget <= 3 * maximum(samples, sample => sample.reserved);
  const container = html("div");
  const draw = () =>
    container.replaceChildren(historyChart(run, toggle.checked ? [...series, budget] : series, [...series, budget]));
  toggle.addEventListener("change", draw);
  draw();
  byId("history").append(legend([
                           ...series.map(each => swatch(each.paint, each.label)),
                           html("label", {}, swatch(budget.paint, `${budget.label}, ${bytes(highestBudget)} `), toggle)
                         ]),
                         container, html("p", {class: "note"}, "By frame. Each step is the most within its frames."));
}
