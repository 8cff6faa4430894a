// Puts the page together. The scripts are joined into one, so the work waits for DOMContentLoaded, when all are
// defined.

/** @param {boolean} isDark */
function setTheme(isDark) {
  document.documentElement.dataset.theme = isDark ? "dark" : "light";
  byId("theme").textContent = isDark ? "Light theme" : "Dark theme";
}

/** @param {Model} model */
function showHeader({title, dump, run}) {
  const name = title.split(/[\\/]/).pop() ?? title;
  document.title = `${name}: GPU memory`;
  byId("title").textContent = name;
  byId("subtitle").textContent =
    [dump.gpu, dump.api, run ? `near its peak, in frame ${count(run.frame)}` : ""].filter(Boolean).join(" · ");
  for (const heading of document.querySelectorAll("section:not([hidden]) > h2"))
    byId("contents").append(html("a", {href: `#${heading.parentElement?.id}`}, heading.textContent ?? ""));
}

addEventListener("DOMContentLoaded", () => {
  const system = matchMedia("(prefers-color-scheme: dark)");
  setTheme(system.matches);
  const model = buildModel(JSON.parse(byId("data").textContent ?? ""));
  for (const show of [showTiles, showAdvice, showDevices, showHistory, showBudgets, showNames, showPlans]) show(model);
  const map = new BlockMap(model);
  new ResourceTable(model, map);
  showHeader(model);

  const repaint = (/** @type {boolean} */ isDark) => {
    setTheme(isDark);
    map.draw();
  };
  system.addEventListener("change", () => repaint(system.matches));
  byId("theme").addEventListener("click", () => repaint(document.documentElement.dataset.theme !== "dark"));
  addEventListener("resize", () => map.draw());
  addEventListener("wheel", hideTip, {passive: true});
});
