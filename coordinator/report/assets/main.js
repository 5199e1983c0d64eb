// The controls, and the one view that every chart draws.

const CHARTS = { field: drawField, statistics: drawStatistics, history: drawHistory, timeline: drawTimeline };
const PLAY_STEP_MS = clamp(20_000 / epochCount, 60, 600);
const isProblem = (index) => run.verdicts[index] !== "match";
const hasDetection = (index) => run.detections[index] > 0;
const JUMPS = { "next-detection": hasDetection, "next-problem": isProblem };

const view = { index: 0, epoch: null, chosen: null, rows: ROWS_AT_A_TIME, player: null };
const locators = {};

async function goTo(index) {
  view.index = byId("slider").value = index = clamp(index, 0, epochCount - 1);
  const epoch = await loadEpoch(index);
  if (view.index !== index) return;
  view.epoch = epoch;
  draw();
}

function draw() {
  const { epoch, chosen } = view;
  if (!epoch) return;
  const [name, verdict] = [run.labels[epoch.index], run.verdicts[epoch.index]];
  for (const [id, drawChart] of Object.entries(CHARTS)) locators[id] = drawChart(byId(id), epoch, chosen);
  listSensors(epoch, chosen, view.rows);
  byId("epoch").textContent = name;
  byId("slider").ariaValueText = `epoch ${name}, ${totalsText(epoch.index)}`;
  Object.assign(byId("epoch-verdict"), { textContent: verdict, className: `badge ${verdict}` });
  byId("epoch-causes").className = verdict;
  byId("epoch-cause")?.replaceChildren(epoch.causes[0] ?? "Nothing went wrong in this epoch.");
  byId("epoch-causes").replaceChildren(...epoch.causes.map((cause) => element("li", {}, cause)));
  byId("previous").ariaDisabled = epoch.index === 0;
  byId("next").ariaDisabled = epoch.index === epochCount - 1;
  byId("tip").hidden = true;
}

function totalsText(index) {
  const detections = run.reports ? `, ${counted(run.detections[index], "detection")}` : "";
  return `${run.verdicts[index]}, ${counted(run.messages[index], "message")}${detections}`;
}

/** The next epoch that passes, going round the end. A stretch of them counts as one, if there are others. */
function nextWhere(test) {
  const ahead = run.labels.map((_, step) => (view.index + 1 + step) % epochCount).filter(test);
  const starts = ahead.filter((index) => index === 0 || !test(index - 1));
  return starts.length > 1 ? starts[0] : ahead[0];
}

/** A link to the page keeps its epoch. Otherwise start where the verdict was earned. */
function openingIndex() {
  const linked = run.numbers.indexOf(Number(location.hash.match(/^#epoch=(\d+)$/)?.[1]));
  const worst = ["violation", "inconclusive", "degraded"].map((verdict) => run.verdicts.indexOf(verdict));
  return [linked, ...worst, run.detections.findIndex(Boolean), 0].find((index) => index >= 0);
}

let linking;

function steerTo(index) {
  setPlaying(false);
  goTo(index);
  // Browsers ration changes of address, and a dragged slider would use them up.
  clearTimeout(linking);
  linking = setTimeout(() => history.replaceState(null, "", `#epoch=${run.numbers[view.index]}`), 200);
}

function setPlaying(playing) {
  clearInterval(view.player);
  const step = () => (view.index < epochCount - 1 ? goTo(view.index + 1) : steerTo(view.index));
  view.player = playing ? setInterval(step, PLAY_STEP_MS) : null;
  byId("play").textContent = playing ? "Pause" : "Play";
  if (playing && view.index === epochCount - 1) goTo(0);
}

function choose(place) {
  view.chosen = place === view.chosen ? null : place;
  draw();
}

function tipLines({ index, place }) {
  if (place === undefined) return [`Epoch ${run.labels[index]}`, totalsText(index)];
  if (index !== undefined) {
    return [run.names[place], outcomeText(cellsAt(index)[place]), `epoch ${run.labels[index]}`];
  }
  const { epoch } = view;
  const rung = epoch.announcements.find((announcement) => announcement[1] === place)?.[2];
  return [
    run.names[place],
    outcomeText(epoch.cells[place]),
    epoch.ranks[place] && `p ${pText(epoch, place)}, rank ${number(epoch.ranks[place])}`,
    rung && `announced ${run.rule === "paper" ? "in round" : "rung"} ${number(rung)}`,
  ].filter(Boolean);
}

function showTip(found, { clientX, clientY }) {
  const tip = byId("tip");
  tip.hidden = !found;
  if (!found) return;
  tip.replaceChildren(...tipLines(found).map((line) => element("div", {}, line)));
  const below = clientY + 16 + tip.offsetHeight < innerHeight;
  tip.style.left = "0";
  tip.style.left = `${Math.max(0, Math.min(clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 4))}px`;
  tip.style.top = `${below ? clientY + 16 : clientY - 8 - tip.offsetHeight}px`;
}

for (const id of Object.keys(CHARTS)) {
  const under = (event) => locators[id]?.(event.offsetX, event.offsetY);
  byId(id).onpointermove = (event) => showTip(under(event), event);
  byId(id).onpointerleave = () => showTip(null, {});
  byId(id).onclick = (event) => {
    const found = under(event);
    if (found?.index !== undefined) return steerTo(found.index);
    choose(found?.place ?? null);
    showTip(found, event);
  };
}
for (const [id, test] of Object.entries(JUMPS)) {
  byId(id).hidden = nextWhere(test) === undefined;
  byId(id).onclick = () => steerTo(nextWhere(test));
}
for (const [id, factor] of [["zoom-in", 1 / 4], ["zoom-out", 4]]) {
  byId(id).hidden = epochCount <= FEWEST_EPOCHS_SHOWN;
  byId(id).onclick = () => {
    zoomHistory(factor, view.index);
    draw();
  };
}
byId("slider").oninput = (event) => steerTo(event.target.valueAsNumber);
byId("previous").onclick = () => steerTo(view.index - 1);
byId("next").onclick = () => steerTo(view.index + 1);
byId("play").onclick = () => (view.player ? steerTo(view.index) : setPlaying(true));
byId("find").oninput = draw;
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
onhashchange = () => goTo(openingIndex());
onscroll = () => showTip(null, {});
onresize = draw;
matchMedia("screen and (prefers-color-scheme: dark)").onchange = () => {
  palette.clear();
  draw();
};

byId("epoch").style.setProperty("--label-width", `${largest(run.labels.map((text) => text.length), 1)}ch`);
byId("loading").hidden = true;
byId("explorer").hidden = false;
await goTo(openingIndex());
loadHolder.contentDocument.close();
loadHolder.remove();
