// Compares one trace on several devices.

/** @param {Trial[]} trials @param {"kinds" | "pools"} key */
function shareChart(trials, key) {
  const paint = (/** @type {number} */ index) => colour(index + 1);
  const total = (/** @type {Trial} */ trial) => sum(trial[key], each => each.bytes);
  const used = trials.flatMap(trial => trial[key].map((each, index) => ({...each, index}))).filter(each => each.bytes);
  const entries = new Map(used.map(each => [each.name, swatch(paint(each.index), each.name)]));
  const rows = trials.map(
    trial => [trial.device,
              bar(trial[key].map((each, index) => ({size: each.bytes, paint: paint(index), label: each.name})),
                  maximum(trials, total)),
              bytes(total(trial))]);
  return [
    html("h3", {}, `Live at the peak, by ${key === "kinds" ? "kind" : "pool"}`), legend([...entries.values()]),
    table(["Device", "", "With alignment"], rows, 2)
  ];
}

/** @param {Trial} trial */
function placesOf(trial) {
  const rest = Math.max(0, trial.peak_host_bytes - trial.peak_spilled_bytes);
  return [
    {size: trial.peak_video_bytes, paint: colour(4), label: "video memory"},
    {size: trial.peak_spilled_bytes, paint: "var(--bad)", label: "spilled"},
    {size: rest, paint: colour(0), label: "other host memory"},
  ];
}

/** @param {Trial[]} trials */
function fitChart(trials) {
  const highest = maximum(trials, trial => sum(placesOf(trial), place => place.size));
  const rows = trials.map(trial => {
    const level = {"fits": "good", "does not fit": "bad"}[trial.verdict] ?? "warn";
    const verdict = html("b", {class: level, title: trial.reason}, trial.verdict);
    const sizes = [trial.peak_video_bytes, trial.video_budget, trial.peak_spilled_bytes].map(bytes);
    return [trial.device, verdict, bar(placesOf(trial), highest), ...sizes, count(trial.failed)];
  });
  const head = ["Device", "Verdict", "Reserved at the peak", "Video", "Budget", "Spilled", "Failed"];
  return [legend(placesOf(trials[0]).map(place => swatch(place.paint, place.label))), table(head, rows, 3)];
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
  const rows = textures.map(
    each => [each.name,
             bar([{size: each.bytes, paint: colour(2), label: each.name}], maximum(textures, other => other.bytes)),
             bytes(each.bytes)]);
  section.append(html("h3", {}, "Textures in other formats"), table(["Format", "", "Tightly packed"], rows, 2));
}
