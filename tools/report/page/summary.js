// Shows the figures at the top of the page, the budgets, and the names that take the most memory.

const NAMES_SHOWN = 10;

/** @param {Model} model */
function showTiles({dump, run}) {
  const {live, reserved, allocations, blocks} = dump.total;
  const video = dump.heaps.filter(heap => heap.video);
  const [used, budget] = [sum(video, heap => heap.usage), sum(video, heap => heap.budget)];
  const peak = run?.peak_reserved_bytes ?? dump.peak;
  const staging = sum(dump.blocks, block => block.purpose === "staging" ? block.size : 0);
  const unused = Math.max(0, reserved - live - staging);
  const tiles = [
    ["Live", bytes(live), count(allocations, "allocation")],
    ["Reserved", bytes(reserved), count(blocks, "block") + (peak ? `, peak ${bytes(peak)}` : "")],
    [
      "Unused", bytes(unused), staging ? `and ${bytes(staging)} of staging` : `${percent(unused, reserved)} of reserved`
    ],
  ];
  if (budget) tiles.push(["Video budget used", percent(used, budget), `${bytes(used)} of ${bytes(budget)}`]);
  const [uploaded, moved, evicted] =
    run ? [run.uploaded_bytes, run.moved_bytes, run.evicted_bytes] : [dump.uploaded, dump.moved, dump.evicted];
  if (uploaded || moved || evicted)
    tiles.push(["Uploaded", bytes(uploaded), `${bytes(moved)} moved, ${bytes(evicted)} evicted`]);
  byId("tiles").append(
    ...tiles.map(([label, value, note]) =>
                   html("div", {}, html("dt", {}, label), html("dd", {}, value), html("dd", {class: "note"}, note))));
}

/** @param {number} live @param {number} reserved @param {number} budget */
function budgetBar(live, reserved, budget) {
  return bar(
    [
      {size: live, paint: budget && reserved > budget ? "var(--bad)" : colour(2), label: "live"},
      {size: Math.max(0, reserved - live), paint: colour(0), label: "reserved and unused"}
    ],
    Math.max(budget, reserved));
}

/** @param {Model} model */
function showBudgets({dump, pools}) {
  const orDash = (/** @type {number} */ size) => size ? bytes(size) : "–";
  const heapRows = dump.heaps.map(
    heap => [`${heap.name}, ${heap.video ? "video" : "host"}`, budgetBar(heap.live, heap.reserved, heap.budget),
             bytes(heap.live), bytes(heap.reserved), orDash(heap.budget), orDash(heap.size), orDash(heap.padding)]);
  const poolRows = pools.map(pool => [pool.name,
                                      pool.reserved || pool.budget ? budgetBar(pool.live, pool.reserved, pool.budget) :
                                                                     "only a name in the trace",
                                      orDash(pool.live), orDash(pool.reserved), orDash(pool.budget), orDash(pool.peak),
                                      orDash(pool.largestFree)]);
  byId("budgets").append(
    legend([
      swatch(colour(2), "live"), swatch(colour(0), "reserved and unused"), swatch("var(--free)", "rest of the budget")
    ]),
    table(["Heap", "", "Live", "Reserved", "Budget", "Size", "Padding"], heapRows, 2),
    table(["Pool", "", "Live", "Reserved", "Budget", "Peak", "Largest free"], poolRows, 2));
}

/** @param {Model} model */
function showNames({resources, dump}) {
  /** @type {Map<string, {name: string, size: number, members: number, kinds: number[]}>} */
  const groups = new Map();
  for (const each of resources) {
    const key = nameOf(each).replace(/\d+/g, "#");
    const group = groups.get(key) ?? {name: nameOf(each), size: 0, members: 0, kinds: KINDS.map(() => 0)};
    group.name = group.name === nameOf(each) ? group.name : key;
    group.kinds[each.kind] += each.size;
    group.size += each.size;
    group.members++;
    groups.set(key, group);
  }
  const largest = [...groups.values()].sort((a, b) => b.size - a.size).slice(0, NAMES_SHOWN);
  const rows = largest.map(
    ({name, size, members, kinds}) =>
      [name, bar(kinds.map((part, kind) => ({size: part, paint: colour(kind), label: KINDS[kind]})), largest[0].size),
       count(members), bytes(size), percent(size, dump.total.live)]);
  byId("names").append(html("p", {class: "note"}, "Names that differ only in their numbers are counted together."),
                       kindLegend(resources), table(["Name", "", "Count", "Size", "Of live"], rows, 2));
  byId("names").hidden = !rows.length;
}
