// Charts each transient heap, with passes across and offsets up.

const LETTER_WIDTH = 7;

/** @param {Plan} plan */
function planHeight(plan) {
  return maximum(plan.members, each => each.offset + each.size);
}

/** @param {Plan} plan */
function planChart(plan) {
  const {chart, y, floor} = byteChart(`Passes against offsets in ${plan.name}`, planHeight(plan), 360);
  const passes = maximum(plan.members, each => each.last) + 1;
  const x = (/** @type {number} */ pass) => PLOT.left + pass / passes * (PLOT.right - PLOT.left);
  for (const pass of ticks(passes - 1))
    chart.append(svg("text", {x: x(pass + 0.5), y: floor + 20, "text-anchor": "middle"}, `pass ${pass}`));
  let current = -1;
  const select = (/** @type {number} */ index) => {
    const each = plan.members[current = index];
    const box = boxes[index].getBoundingClientRect();
    showTip(
      [nameOf(each), `${bytes(each.size)} at offset ${count(each.offset)}`, `passes ${each.first} to ${each.last}`],
      box.left + box.width / 2, box.top + box.height / 2);
  };
  const boxes = plan.members.map((each, index) => {
    const [left, top] = [x(each.first), y(each.offset + each.size)];
    const [width, height] = [Math.max(1, x(each.last + 1) - left), Math.max(2, y(each.offset) - top)];
    const box = svg("rect", {class: "member", x: left, y: top, width, height, rx: 2, fill: colour(1 + index % 7)});
    box.addEventListener("pointerenter", () => select(index));
    box.addEventListener("pointerleave", hideTip);
    chart.append(box);
    if (height >= 14 && width >= LETTER_WIDTH * nameOf(each).length + 8)
      chart.append(svg("text", {class: "label", x: left + 5, y: top + height / 2 + 4}, nameOf(each)));
    return box;
  });
  makeWalkable(chart, boxes.length, () => current, select);
  return chart;
}

/** @param {Model} model */
function showPlans({dump}) {
  const plans = dump.plans.filter(plan => plan.members.length);
  byId("plans").hidden = !plans.length;
  for (const plan of plans) {
    const note = `${count(plan.members.length, "resource")} of ${bytes(sum(plan.members, each => each.size))} ` +
                 `take ${bytes(planHeight(plan))}. Those at the same height share memory.`;
    byId("plans").append(html("h3", {}, plan.name), html("p", {class: "note"}, note), planChart(plan));
  }
}
