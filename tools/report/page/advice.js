// Derives advice from the figures, and shows it.

/** @typedef {["bad" | "warn" | "good", string]} Advice */

const MIB = 2 ** 20;
const ADVICE_SHOWN = 12;

// Berth does not count the use of its own pools as allocations, so they get no advice.
const OWN_POOLS = /^(frame memory \d+|\(destroyed\))$/;

/** @param {Model} model @returns {Generator<Advice>} */
function* adviseOnHeaps({dump, blocks, run}) {
  if (run?.failed)
    yield ["bad", `${count(run.failed, "allocation")} failed: the run needs more memory than it may have here.`];
  const excess = maximum(run?.history.samples ?? [], sample => sample.video - sample.budget);
  if (excess) yield ["bad", `Video memory went up to ${bytes(excess)} over its budget during the run.`];
  for (const [index, heap] of dump.heaps.entries()) {
    if (heap.budget && heap.usage > heap.budget) {
      yield ["bad", `${heap.name} is ${bytes(heap.usage - heap.budget)} over its budget, so the system may page. ` +
                      "Drop detail, or make resources evictable."];
    } else if (heap.budget && heap.usage > heap.budget * 7 / 8) {
      yield ["warn", `${heap.name} is at ${percent(heap.usage, heap.budget)} of its budget, which may shrink when ` +
                       "another program starts."];
    }
    const images = sum(blocks.filter(block => block.heap === index),
                       block => sum(block.resources, each => each.kind >= 2 ? each.size : 0));
    if (!heap.video && images >= MIB && dump.heaps.some(each => each.video))
      yield ["warn", `${bytes(images)} of textures and targets are in host memory (${heap.name}), ` +
                       "where the GPU reads slowly."];
  }
  if (dump.block_limit && dump.total.blocks > dump.block_limit * 3 / 4) {
    yield ["warn", `${count(dump.total.blocks)} of the device's ${count(dump.block_limit)} driver allocations are ` +
                     "taken. Ask for fewer dedicated ones."];
  }
}

/** @param {Trial} trial @returns {Generator<Advice>} */
function* adviseOnDevice(trial) {
  if (trial.verdict === "does not fit")
    yield ["bad", `On ${trial.device}, ${trial.reason || `${count(trial.failed, "allocation")} failed`}.`];
  else if (trial.verdict === "spills")
    yield ["warn", `On ${trial.device}, ${bytes(trial.peak_spilled_bytes)} spills to host memory.`];
  else if (trial.verdict === "over budget")
    yield ["warn", `On ${trial.device}, a heap goes over its budget, so the system may page.`];
}

/** @param {Pool} pool @returns {Generator<Advice>} */
function* adviseOnPool(pool) {
  if (OWN_POOLS.test(pool.name)) return;
  const unused = pool.reserved - pool.live;
  if (pool.budget && pool.failed) {
    yield ["bad",
           `Pool “${pool.name}” refused ${count(pool.failed, "allocation")}. Give it more than ${bytes(pool.budget)}.`];
  } else if (pool.budget && pool.peak > pool.budget * 0.9) {
    yield ["warn",
           `Pool “${pool.name}” reached ${percent(pool.peak, pool.budget)} of its budget of ${bytes(pool.budget)}.`];
  } else if (pool.budget >= 8 * MIB && pool.peak < pool.budget / 2) {
    const use = pool.peak ? `never passed ${Math.ceil(100 * pool.peak / pool.budget)}% of` : "used none of";
    yield ["warn", `Pool “${pool.name}” ${use} its budget of ${bytes(pool.budget)}, so it could be smaller.`];
  }
  if (unused >= 16 * MIB && unused > pool.reserved / 4 && pool.largestFree && pool.largestFree < unused / 4) {
    yield ["warn", `Pool “${pool.name}” has ${bytes(unused)} unused, but its largest free range is ` +
                     `${bytes(pool.largestFree)}. Defragmenting would gather it.`];
  }
}

/** @param {Model} model @returns {Generator<Advice>} */
function* adviseOnWaste({dump, blocks}) {
  const empty = sum(blocks, block => block.purpose === "idle" ? block.size : 0);
  if (empty >= 16 * MIB && empty > dump.total.reserved / 10)
    yield ["warn", `${bytes(empty)} is in empty blocks that are kept for reuse. berth_trim releases them.`];
  const padding = sum(dump.heaps, heap => heap.padding);
  if (padding >= MIB && padding > dump.total.live / 10)
    yield ["warn", `${bytes(padding)} is padding. Small buffers take less as slices of a pool's buffer.`];
  const small =
    sum(blocks, block => block.purpose === "dedicated" ? sum(block.resources, each => +(each.size < MIB)) : 0);
  if (small >= 16)
    yield ["warn",
           `${count(small, "allocation")} under 1 MiB are dedicated. Sharing a block would spare driver calls.`];
  for (const plan of dump.plans) {
    const saved = sum(plan.members, each => each.size) - planHeight(plan);
    if (saved > 0) yield ["good", `Aliasing saves ${bytes(saved)} in “${plan.name}”.`];
  }
}

/** @param {Model} model */
function showAdvice(model) {
  const order = {bad: 0, warn: 1, good: 2};
  const all = [
    ...(model.run?.comparison?.devices ?? []).flatMap(trial => [...adviseOnDevice(trial)]), ...adviseOnHeaps(model),
    ...model.pools.flatMap(pool => [...adviseOnPool(pool)]), ...adviseOnWaste(model)
  ];
  if (all.every(([level]) => level === "good"))
    all.unshift(["good", "No heap or pool is near its budget, and no large waste shows."]);
  if (model.dump.total.allocations && !model.resources.length)
    all.push(["warn", "The dump lists no allocations. Write it with the detailed map turned on."]);
  all.sort((a, b) => order[a[0]] - order[b[0]]);
  const items = all.slice(0, ADVICE_SHOWN).map(([level, text]) => html("li", {class: level}, html("span", {}, text)));
  if (all.length > ADVICE_SHOWN)
    items.push(html("li", {class: "note"}, `And ${count(all.length - ADVICE_SHOWN)} more.`));
  byId("advice").append(html("ul", {}, ...items));
}
