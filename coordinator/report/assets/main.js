// The controls, and the one view that every chart draws.

const CHARTS = {
  field: drawField,
  statistics: drawStatistics,
  history: drawHistory,
  evidence: drawEvidence,
  timeline: drawTimeline,
};
const isProblem = (index) => run.verdicts[index] !== "match";
const hasDetection = (index) => run.detections[index] > 0;
const JUMPS = { "next-detection": hasDetection, "next-problem": isProblem };

// A live page follows the latest epoch, until the reader steers away.
const view = { index: 0, epoch: null, chosen: null, series: null, rows: ROWS_AT_A_TIME, player: null, following: false };
const locators = {};
let requests = 0;

async function goTo(index) {
  view.index = byId("slider").value = clamp(index, 0, epochCount - 1);
  const request = ++requests;
  const loaded = await Promise.all([loadEpoch(view.index), view.chosen === null ? null : loadSeries(view.chosen)]);
  if (request !== requests) return;
  [view.epoch, view.series] = loaded;
  draw();
}

function drawChart(id) {
  if (view.epoch) locators[id] = CHARTS[id](byId(id), view.epoch, view.chosen, view.series);
}

function draw() {
  const { epoch, chosen } = view;
  if (!epoch) return;
  const [name, verdict] = [run.labels[epoch.index], run.verdicts[epoch.index]];
  Object.keys(CHARTS).forEach(drawChart);
  drawSequence(epoch);
  listSensors(epoch, chosen, view.rows);
  listObjects(epoch);
  byId("epoch").textContent = name;
  byId("slider").ariaValueText = `epoch ${name}, ${totalsText(epoch.index)}`;
  Object.assign(byId("epoch-verdict"), { textContent: verdict, className: `badge ${verdict}` });
  byId("epoch-causes").className = verdict;
  byId("epoch-time").textContent = timeText(run.times[epoch.index]);
  byId("epoch-cause").textContent = epoch.causes[0] ?? "Nothing went wrong in this epoch.";
  byId("epoch-why").replaceChildren(...epoch.why.map((reason) => element("li", {}, reason)));
  byId("epoch-causes").replaceChildren(...epoch.causes.map((cause) => element("li", {}, cause)));
  byId("previous").ariaDisabled = epoch.index === 0;
  byId("next").ariaDisabled = epoch.index === epochCount - 1;
  byId("latest")?.setAttribute("aria-pressed", view.following);
  showTip();
}

function totalsText(index) {
  const detections = settingsAt(index).reports ? `, ${counted(run.detections[index], "detection")}` : "";
  return `${run.verdicts[index]}, ${counted(run.messages[index], "message")}${detections}`;
}

/** The next epoch that passes, going round the end. A stretch of them counts as one, if there are others. */
function nextWhere(test) {
  const ahead = run.labels.map((_, step) => (view.index + 1 + step) % epochCount).filter(test);
  const starts = ahead.filter((index) => index === 0 || !test(index - 1));
  return starts.length > 1 ? starts[0] : ahead[0];
}

/** A link to the page keeps its epoch and its sensor. Otherwise start where the verdict was earned. */
function followLink() {
  const link = new URLSearchParams(location.hash.slice(1));
  const linked = run.numbers.indexOf(Number(link.get("epoch")));
  if (run.names.includes(link.get("sensor"))) view.chosen = run.names.indexOf(link.get("sensor"));
  if (view.epoch && linked < 0) return goTo(view.index);
  view.following = Boolean(byId("latest")) && linked < 0;
  const worst = ["violation", "inconclusive", "degraded"].map((verdict) => run.verdicts.indexOf(verdict));
  const first = [linked, ...worst, run.detections.findIndex(Boolean), 0].find((index) => index >= 0);
  return goTo(view.following ? epochCount - 1 : first);
}

let linking;

function updateLink() {
  // Browsers ration changes of address, and a dragged slider would use them up.
  clearTimeout(linking);
  linking = setTimeout(() => {
    const link = new URLSearchParams(view.following ? {} : { epoch: run.numbers[view.index] });
    if (view.chosen !== null) link.set("sensor", run.names[view.chosen]);
    history.replaceState(null, "", `#${link}`);
  }, 200);
}

function steerTo(index, following = false) {
  setPlaying(false);
  view.following = following;
  goTo(index);
  updateLink();
}

function setPlaying(playing) {
  clearInterval(view.player);
  const step = () => (view.index < epochCount - 1 ? goTo(view.index + 1) : steerTo(view.index, Boolean(byId("latest"))));
  view.player = playing ? setInterval(step, clamp(20_000 / epochCount, 60, 600)) : null;
  byId("play").textContent = playing ? "Pause" : "Play";
  if (playing) view.following = false;
  if (playing && view.index === epochCount - 1) goTo(0);
}

function choose(place) {
  [view.chosen, view.series] = [place === view.chosen ? null : place, null];
  goTo(view.index);
  updateLink();
}

/** Shows a run's data. On a live page, the reader's epoch, sensor and zoom carry over from the last. */
async function showRun(data) {
  const before = run;
  await loadRun(data);
  requests++;
  view.epoch = null;
  for (const id of Object.keys(locators)) delete locators[id];
  fitHistory(before);
  byId("slider").max = epochCount - 1;
  byId("epochs").hidden = byId("over-time").hidden = epochCount === 1;
  byId("zoom-in").hidden = byId("zoom-out").hidden = epochCount <= FEWEST_EPOCHS_SHOWN;
  for (const [id, test] of Object.entries(JUMPS)) byId(id).hidden = nextWhere(test) === undefined;
  byId("epoch-cause").hidden = byId("next-problem").hidden;
  byId("epoch-note").hidden = byId("epoch-cause").hidden && !run.times.some(Boolean);
  byId("epoch").style.setProperty("--label-width", `${largest(run.labels.map((text) => text.length), 1)}ch`);
  byId("loading").hidden = true;
  byId("explorer").hidden = false;
  if (!before) return followLink();
  const chosen = run.names.indexOf(before.names[view.chosen]);
  view.chosen = chosen < 0 ? null : chosen;
  return goTo(view.following ? epochCount - 1 : run.numbers.indexOf(before.numbers[view.index]));
}

for (const id of Object.keys(CHARTS)) {
  const locate = (event) => locators[id]?.(event.offsetX, event.offsetY);
  const point = (event) => {
    const { offsetX, offsetY, clientX, clientY } = event;
    pointAt({ clientX, clientY, locate: () => locate({ offsetX, offsetY }) });
  };
  byId(id).onpointermove = (event) => (event.buttons ? pointAt(null) : point(event));
  byId(id).onpointerleave = () => pointAt(null);
  byId(id).onclick = (event) => {
    if (id === "field" && camera.dragged) return;
    const found = locate(event);
    point(event);
    if (found?.index !== undefined) steerTo(found.index);
    else if (id !== "evidence" && !found?.lines) choose(found?.place ?? null);
  };
}
steerCamera(byId("field"), () => {
  drawChart("field");
  showTip();
});
for (const [id, test] of Object.entries(JUMPS)) byId(id).onclick = () => steerTo(nextWhere(test));
for (const [id, factor] of [["zoom-in", 1 / 4], ["zoom-out", 4]]) {
  byId(id).onclick = () => {
    zoomHistory(factor, view.index);
    draw();
  };
}
byId("slider").oninput = (event) => steerTo(event.target.valueAsNumber);
byId("previous").onclick = () => steerTo(view.index - 1);
byId("next").onclick = () => steerTo(view.index + 1);
byId("play").onclick = () => (view.player ? steerTo(view.index) : setPlaying(true));
byId("latest")?.addEventListener("click", () => steerTo(epochCount - 1, !view.following));
byId("find").oninput = byId("layers").onchange = draw;
byId("network-layers").onchange = () => {
  chooseLayout();
  draw();
};
byId("more").onclick = () => {
  view.rows *= 4;
  draw();
};
byId("sensors").onclick = ({ target }) => {
  if (target.matches("button")) choose(Number(target.value));
};
onkeydown = ({ key }) => {
  if (key === "Escape") choose(null);
};
onhashchange = () => {
  if (!location.hash.includes("=")) return;
  setPlaying(false);
  followLink();
  const { top } = byId("explorer").getBoundingClientRect();
  if (top > innerHeight / 2 || top < 0) byId("explorer").scrollIntoView();
};
onscroll = () => pointAt(null);
onresize = draw;
matchMedia("screen and (prefers-color-scheme: dark)").onchange = () => {
  palette.clear();
  draw();
};

// An unfinished frame holds back the load event, at which a headless browser prints or takes its picture.
const loadHolder = Object.assign(document.createElement("iframe"), { hidden: true });
document.body.append(loadHolder);
loadHolder.contentDocument.open();
await showRun(packed);
loadHolder.contentDocument.close();
loadHolder.remove();
