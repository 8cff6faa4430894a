// One trace on several devices.

/** @param {Trial[]} trials @param {"kinds" | "pools"} key */
function shareChart(trials, key) {
  const paint = (/** @type {number} */ index) => colour(index + 1);
  const total = (/** @type {Trial} */ trial) => sum(trial[key], each => each.bytes);
  const used = trials.flatMap(trial => trial[key].map((each, index) => ({...each, index}))).filter(each => each.bytes);
  const entries = new Map(used.map(each => [each.name, swatch(paint(each.index), each.name)]));
  const rows = trials.map(trial => [
    trial.device,
    bar(trial[key].map((each, index) => ({size: each.bytes, paint: paint(index), label: each.name})), most(trials, total)),
    bytes(total(trial))]);
  return [html("h3", {}, `Live at the peak, by ${key === "kinds" ? "kind" : "pool"}`), legend([...entries.values()]),
          table(["Device", "", "With alignment"], rows, 2)];
}

/** @param {Trial[]} trials */
function fitChart(trials) {
  const highest = most(trials, trial => trial.peak_video_bytes + trial.peak_host_bytes);
  const rows = trials.map(trial => [
    trial.device,
    html("b", {class: trial.verdict === "fits" ? "good" : trial.verdict === "does not fit" ? "bad" : "warn",
               title: trial.reason}, trial.verdict),
    bar([{size: trial.peak_video_bytes, paint: colour(4), label: "video"},
         {size: trial.peak_spilled_bytes, paint: "var(--bad)", label: "spilled"},
         {size: Math.max(0, trial.peak_host_bytes - trial.peak_spilled_bytes), paint: colour(0), label: "host"}], highest),
    bytes(trial.peak_video_bytes), bytes(trial.video_budget), bytes(trial.peak_spilled_bytes), count(trial.failed)]);
  return [legend([swatch(colour(4), "video memory"), swatch("var(--bad)", "spilled to host memory"), swatch(colour(0), "host memory")]),
          table(["Device", "Verdict", "Reserved at the peak", "Video", "Budget", "Spilled", "Failed"], rows, 3)];
}

/** @param {Model} model */
function showDevices({run, dump}) {
  const section = byId("devices");
  section.hidden = !run?.comparison;
  if (!run?.comparison) return;
  const {note, devices, textures} = run.comparison;
  section.append(html("p", {class: "note"}, `${note} The other sections are of “${dump.gpu}”.`), ...fitChart(devices),
                 ...shareChart(devices, "kinds"));
  if (devices[0].pools.length > 1) section.append(...shareChart(devices, "pools"));
  if (!textures.length) return;
  const rows = textures.map(each => [
    each.name, bar([{size: each.bytes, paint: colour(2), label: each.name}], most(textures, other => other.bytes)), bytes(each.bytes)]);
  section.append(html("h3", {}, "Textures in other formats"), table(["Format", "", "Tightly packed"], rows, 2));
}
