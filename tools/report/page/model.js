// Declares the data that tools/report/report.c writes, and converts it to the model that the page uses.

/**
 * @typedef {{blocks: number, reserved: number, allocations: number, live: number}} Stats
 * @typedef {Stats & {name: string, video: boolean, size: number, budget: number, usage: number, padding: number}} Heap
 * @typedef {{id: string, type: string, heap: number, pool: number, size: number, live: number,
 *   purpose: string}} RawBlock
 * @typedef {{name: string, kind: number, offset: number, size: number, first: number, last: number}} Member
 * @typedef {{name: string, members: Member[]}} Plan
 * @typedef {{api: string, gpu: string, block_limit: number, total: Stats, heaps: Heap[], blocks: RawBlock[],
 *   pool_names: string[], pools: {name: string, budget: number, peak: number}[], plans: Plan[], peak: number,
 *   uploaded: number, moved: number, evicted: number}} Dump
 * @typedef {{name: string, bytes: number}} Share
 * @typedef {{device: string, verdict: string, reason: string, failed: number, peak_video_bytes: number,
 *   peak_host_bytes: number, peak_spilled_bytes: number, video_budget: number, kinds: Share[], pools: Share[]}} Trial
 * @typedef {{note: string, devices: Trial[], textures: Share[]}} Comparison
 * @typedef {{live: number, reserved: number, video: number, budget: number}} Sample
 * @typedef {{frame: number, peak_reserved_bytes: number, uploaded_bytes: number, moved_bytes: number,
 *   evicted_bytes: number, history: {step: number, samples: Sample[]}, failed?: number,
 *   pools?: {name: string, peak: number, failed: number}[], comparison?: Comparison}} Run
 * @typedef {[block: number, offset: number, size: number, kind: number, shared: number, rest: string]} RawResource
 * @typedef {{title: string, run: Run | null, dump: Dump, resources: RawResource[]}} Data
 *
 * @typedef {RawBlock & {index: number, poolName: string, resources: Resource[]}} Block
 * @typedef {{name: string, key: string, rank: number, kind: number, offset: number, size: number,
 *   block: Block}} Resource
 * @typedef {{name: string, budget: number, peak: number, live: number, reserved: number, largestFree: number,
 *   failed: number}} Pool
 * @typedef {{title: string, run: Run | null, dump: Dump, blocks: Block[], resources: Resource[], pools: Pool[]}} Model
 */

const KINDS = ["raw", "buffer", "texture", "target"];

/** @param {Block} block */
function largestGap(block) {
  if (block.purpose || (block.live && !block.resources.length)) return 0;
  let end = 0;
  let largest = 0;
  for (const each of block.resources) {
    largest = Math.max(largest, each.offset - end);
    end = each.offset + each.size;
  }
  return Math.max(largest, block.size - end);
}

/** @param {Data} data @param {Block[]} blocks @returns {Pool[]} */
function gatherPools(data, blocks) {
  /** @type {Map<string, Pool>} */
  const pools = new Map();
  const named = (/** @type {string} */ name) => {
    const pool = pools.get(name) ?? {name, budget: 0, peak: 0, live: 0, reserved: 0, largestFree: 0, failed: 0};
    pools.set(name, pool);
    return pool;
  };
  for (const each of data.dump.pools) Object.assign(named(each.name), each);
  for (const each of data.run?.pools ?? []) {
    const pool = named(each.name);
    pool.peak = Math.max(pool.peak, each.peak);
    pool.failed = each.failed;
  }
  for (const block of blocks.filter(each => !isSpare(each))) {
    const pool = named(block.poolName);
    pool.live += block.live;
    pool.reserved += block.size;
    pool.largestFree = Math.max(pool.largestFree, largestGap(block));
  }
  return [...pools.values()].filter(pool => pool.reserved || pool.peak || pool.budget || pool.failed);
}

/**
 * Returns whether the block belongs to no pool.
 * @param {Block} block
 */
function isSpare(block) {
  return block.purpose === "idle" || block.purpose === "staging";
}

/**
 * Returns a key that ignores letter case and puts 9 before 10. A collator would take seconds over a large table.
 * @param {string} name
 */
function sortKey(name) {
  return name.toLowerCase().replace(/\d+/g, digits => digits.padStart(10, "0"));
}

/**
 * VMA numbers a pool that has no name, from 0 in each memory type.
 * @param {Dump} dump @param {RawBlock} block
 */
function poolNameOf(dump, block) {
  const name = dump.pool_names[block.pool];
  return dump.pools.length || /\D/.test(name) ? name : `pool ${name || block.pool} of ${block.type}`;
}

/** @param {Data} data @returns {Model} */
function buildModel(data) {
  /** @type {Block[]} */
  const blocks =
    data.dump.blocks.map((block, index) => ({...block, index, poolName: poolNameOf(data.dump, block), resources: []}));
  let name = "";
  const resources = data.resources.map(([block, offset, size, kind, shared, rest], rank) => {
    name = name.slice(0, shared) + rest;
    const resource = {name, key: "", rank, kind, offset, size, block: blocks[block]};
    resource.block.resources.push(resource);
    return resource;
  });
  for (const block of blocks) block.resources.sort((a, b) => a.offset - b.offset);
  return {title: data.title, run: data.run, dump: data.dump, blocks, resources, pools: gatherPools(data, blocks)};
}

/** @param {{name: string, kind: number}} resource */
function nameOf(resource) {
  return resource.name || `unnamed ${KINDS[resource.kind]}`;
}
