// Draws each block as a strip. A strip is a canvas, because a block may have more allocations than pixels.

const BLOCKS_AT_ONCE = 60;

/**
 * Returns the index of the last resource that starts at or before the offset, or -1.
 * @param {Resource[]} resources @param {number} offset
 */
function indexAt(resources, offset) {
  let [low, high] = [0, resources.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (resources[middle].offset <= offset)
      low = middle + 1;
    else
      high = middle;
  }
  return low - 1;
}

/** @param {Block} block */
function blockTitle(block) {
  return block.purpose === "dedicated" ? "dedicated" : `block ${block.id}`;
}

class Strip {
  /** @param {Block} block */
  constructor(block) {
    this.block = block;
    this.start = 0;
    this.span = block.size || 1;
    this.current = -1;
    const title = block.purpose === "dedicated" ? `${count(block.resources.length)} dedicated` : blockTitle(block);
    const state = block.purpose && !block.live ? block.purpose : `${percent(block.live, block.size)} used`;
    this.use = `${bytes(block.size)}, ${state}`;
    this.note = html("span", {class: "note"}, this.use);
    this.canvas = html("canvas", {role: "img", "aria-label": `${title}, ${this.use}`});
    this.row = html("div", {class: "block"}, html("div", {}, html("span", {}, title), this.note), this.canvas);
    makeWalkable(this.canvas, block.resources.length, () => this.current, index => this.select(index));
    this.canvas.addEventListener("pointermove", event => this.point(event));
    this.canvas.addEventListener("click", event => this.zoom(event.shiftKey ? 1 / 4 : 4, this.offsetOf(event)));
    this.canvas.addEventListener("keydown", event => this.press(event.key));
    this.canvas.addEventListener("pointerleave", () => this.mark(-1));
    this.canvas.addEventListener("blur", () => this.zoom(0, 0));
  }

  /** @param {MouseEvent} event */
  offsetOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return this.start + (event.clientX - box.left) / box.width * this.span;
  }

  /** @param {number} index */
  mark(index) {
    if (index === this.current) return;
    this.current = index;
    this.draw();
  }

  /** @param {Resource} resource */
  describe(resource) {
    const place = this.block.purpose === "dedicated" ? "dedicated" : `at offset ${count(resource.offset)}`;
    return [nameOf(resource), `${KINDS[resource.kind]}, ${bytes(resource.size)}, ${place}`];
  }

  /** @param {PointerEvent} event */
  point(event) {
    const {resources, size, purpose} = this.block;
    const offset = this.offsetOf(event);
    const index = indexAt(resources, offset);
    const end = index < 0 ? 0 : resources[index].offset + resources[index].size;
    const isHit = index >= 0 && offset < end + this.span / this.canvas.clientWidth;
    this.mark(isHit ? index : -1);
    const gap = [purpose || "free", bytes((resources[index + 1]?.offset ?? size) - end)];
    showTip(isHit ? this.describe(resources[index]) : gap, event.clientX, event.clientY);
  }

  /** @param {number} index */
  select(index) {
    const resource = this.block.resources[index];
    const middle = resource.offset + resource.size / 2;
    if (middle < this.start || middle > this.start + this.span)
      this.start = clamp(middle - this.span / 2, 0, this.block.size - this.span);
    this.current = index;
    this.draw();
    const box = this.canvas.getBoundingClientRect();
    showTip(this.describe(resource), box.left + (middle - this.start) / this.span * box.width, box.top + 12);
  }

  /** @param {string} key */
  press(key) {
    const factor = new Map([["+", 4], ["=", 4], ["-", 1 / 4], ["Escape", 0]]).get(key);
    if (factor === undefined) return;
    const resource = this.block.resources[this.current];
    this.zoom(factor, resource ? resource.offset + resource.size / 2 : this.start + this.span / 2);
    if (resource) this.select(this.current);
  }

  /**
   * Zooms the strip. A factor of 0 shows the whole block.
   * @param {number} factor @param {number} fixed the offset that stays in place
   */
  zoom(factor, fixed) {
    const whole = this.block.size || 1;
    const span = Math.min(whole, Math.max(256, this.span / factor));
    this.start = clamp(fixed - (fixed - this.start) * span / this.span, 0, whole - span);
    this.span = span;
    this.note.textContent = span < whole ? `zoomed to ${bytes(span)}` : this.use;
    this.draw();
  }

  draw() {
    const {canvas, block: {resources}} = this;
    const width = canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    const style = getComputedStyle(canvas);
    const paints = KINDS.map((_, kind) => style.getPropertyValue(`--c${kind}`));
    const x = (/** @type {number} */ offset) =>
      clamp(Math.round((offset - this.start) / this.span * width), -4, width + 4);
    pen.fillStyle = style.getPropertyValue("--free");
    pen.fillRect(0, 0, width, height);
    for (let index = Math.max(0, indexAt(resources, this.start)), painted = -4; index < resources.length; index++) {
      const {offset, size, kind} = resources[index];
      const left = x(offset);
      const right = Math.max(x(offset + size), left + 1);
      if (left > width) break;
      if (right <= painted) continue;
      pen.fillStyle = paints[kind];
      pen.fillRect(left, 0, right - left - (right - left > 4 ? 1 : 0), height);
      painted = right;
    }
    const marked = resources[this.current];
    if (!marked) return;
    pen.strokeStyle = style.getPropertyValue("--text");
    pen.lineWidth = 2;
    pen.strokeRect(x(marked.offset), 1, Math.max(1, x(marked.offset + marked.size) - x(marked.offset)), height - 2);
  }
}

class BlockMap {
  /** @param {Model} model */
  constructor(model) {
    this.model = model;
    this.blocks = model.blocks.filter(block => block.purpose !== "staging");
    /** @type {Map<Block, Strip>} */
    this.strips = new Map();
    this.list = html("div");
    this.more = html("button", {id: "more", type: "button"});
    this.more.addEventListener("click", () => this.addPage());
    byId("map").append(kindLegend(model.resources), this.list, this.more);
    byId("map").hidden = !this.blocks.length;
    this.heading = "";
    this.addPage();
  }

  /** @param {Block} block */
  add(block) {
    const heap = this.model.dump.heaps[block.heap];
    const heading =
      [block.poolName, block.type, ...heap ? [heap.video ? "video memory" : "host memory"] : []].join(" · ");
    if (heading !== this.heading) this.list.append(html("h3", {}, this.heading = heading));
    const strip = new Strip(block);
    this.strips.set(block, strip);
    this.list.append(strip.row);
    const left = this.blocks.length - this.strips.size;
    this.more.textContent = `Show more (${count(left)} left)`;
    this.more.hidden = !left;
    return strip;
  }

  addPage() {
    const next = this.blocks.filter(block => !this.strips.has(block)).slice(0, BLOCKS_AT_ONCE);
    for (const strip of next.map(block => this.add(block))) strip.draw();
  }

  draw() {
    for (const strip of this.strips.values()) strip.draw();
  }

  /** @param {Resource} resource */
  reveal(resource) {
    const strip = this.strips.get(resource.block) ?? this.add(resource.block);
    strip.canvas.scrollIntoView({block: "center"});
    strip.canvas.focus();
    strip.zoom(strip.span / (resource.size * 100), resource.offset);
    strip.select(resource.block.resources.indexOf(resource));
  }
}
