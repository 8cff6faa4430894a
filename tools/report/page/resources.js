// Shows the table of resources. The document holds only one page of rows, however many resources there are.

const ROWS_IN_PAGE = 50;

/** @type {{label: string, order: (a: Resource, b: Resource) => number}[]} */
const COLUMNS = [
  {label: "Name", order: (a, b) => +(a.key > b.key) - +(a.key < b.key)},
  {label: "Kind", order: (a, b) => a.kind - b.kind},
  {label: "Pool", order: ({block: a}, {block: b}) => +(a.poolName > b.poolName) - +(a.poolName < b.poolName)},
  {label: "Place", order: (a, b) => a.block.index - b.block.index || a.offset - b.offset},
  {label: "Offset", order: (a, b) => a.offset - b.offset},
  {label: "Size", order: (a, b) => a.size - b.size},
];
const FIRST_NUMBER = 4;

class ResourceTable {
  /** @param {Model} model @param {BlockMap} map */
  constructor(model, map) {
    this.map = map;
    this.sorted = [...model.resources];
    this.found = this.sorted;
    /** @type {string[]} by rank; made at the first search */
    this.haystacks = [];
    this.column = -1;
    this.direction = 1;
    this.first = 0;
    this.search = /** @type {HTMLInputElement} */ (byId("search"));
    const buttons = COLUMNS.map(({label}, column) => {
      const button = html("button", {type: "button"}, label);
      button.addEventListener("click", () => this.sort(column));
      return button;
    });
    this.view = table(buttons, [], FIRST_NUMBER);
    byId("resources").append(this.view);
    this.search.addEventListener("input", () => this.filter());
    byId("previous").addEventListener("click", () => this.turn(-ROWS_IN_PAGE));
    byId("next").addEventListener("click", () => this.turn(ROWS_IN_PAGE));
    this.sort(COLUMNS.length - 1);
  }

  /** @param {number} column */
  sort(column) {
    this.direction = column === this.column ? -this.direction : column === COLUMNS.length - 1 ? -1 : 1;
    this.column = column;
    if (!column)
      for (const each of this.sorted) each.key ||= sortKey(nameOf(each));
    this.sorted.sort((a, b) => this.direction * COLUMNS[column].order(a, b));
    this.view.querySelectorAll("th").forEach((cell, index) => {
      if (index === column)
        cell.setAttribute("aria-sort", this.direction > 0 ? "ascending" : "descending");
      else
        cell.removeAttribute("aria-sort");
    });
    this.filter();
  }

  filter() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    if (words.length && !this.haystacks.length) {
      this.haystacks = new Array(this.sorted.length).fill("");
      for (const each of this.sorted)
        this.haystacks[each.rank] = `${nameOf(each)} ${KINDS[each.kind]} ${each.block.poolName}`.toLowerCase();
    }
    this.found = this.sorted.filter(each => words.every(word => this.haystacks[each.rank].includes(word)));
    this.first = 0;
    this.show();
  }

  /** @param {number} rows */
  turn(rows) {
    if (this.first + rows >= 0 && this.first + rows < this.found.length) this.first += rows;
    this.show();
  }

  /** @param {Resource} resource */
  row(resource) {
    const {block, kind, offset, size} = resource;
    const link = html("button", {type: "button", title: nameOf(resource)}, nameOf(resource));
    link.addEventListener("click", () => this.map.reveal(resource));
    return tableRow("td",
                    [
                      link, swatch(colour(kind), KINDS[kind]), block.poolName, `${block.type}, ${blockTitle(block)}`,
                      block.purpose === "dedicated" ? "–" : count(offset), bytes(size)
                    ],
                    FIRST_NUMBER);
  }

  show() {
    const page = this.found.slice(this.first, this.first + ROWS_IN_PAGE);
    const end = this.first + page.length;
    this.view.querySelector("tbody")?.replaceChildren(...page.map(each => this.row(each)));
    const range = `${count(this.first + 1)} to ${count(end)} of ${count(this.found.length)}`;
    const total = bytes(sum(this.found, each => each.size));
    byId("found").textContent = page.length ? `${range}, ${total} in all` : "Nothing found";
    // A disabled button would lose the keyboard's focus.
    byId("previous").setAttribute("aria-disabled", String(!this.first));
    byId("next").setAttribute("aria-disabled", String(end === this.found.length));
  }
}
