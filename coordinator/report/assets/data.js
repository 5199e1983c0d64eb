// Reads back what payload.py packed.

const byId = (id) => document.getElementById(id);
const packed = JSON.parse(byId("data").textContent);
const { states: State, bits: Bit, labels: STATE_LABELS } = packed;

function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

// An unfinished frame holds back the load event, at which a headless browser prints or takes its picture.
const loadHolder = Object.assign(document.createElement("iframe"), { hidden: true });
document.body.append(loadHolder);
loadHolder.contentDocument.open();

const run = await unpack(packed.run).json();
const allCells = new Uint8Array(await unpack(packed.cells).arrayBuffer());
const sensorCount = run.names.length;
const epochCount = run.labels.length;
const cellsAt = (index) => allCells.subarray(index * sensorCount, (index + 1) * sensorCount);

let held = { block: -1 };

async function loadEpoch(index) {
  const block = run.blockStarts.findLastIndex((start) => start <= index);
  if (held.block !== block) held = { block, details: unpack(packed.blocks[block]).json() };
  const detail = (await held.details)[index - run.blockStarts[block]];
  const cells = cellsAt(index);
  const logs = detail.statistics.map(logOf);
  const taken = (place) => cells[place] & Bit.CENTRALIZED;
  // Three digits can tie where the statistics did not. Those that BH took were the smaller.
  const sorted = [...logs.keys()]
    .filter((place) => detail.statistics[place] >= 0)
    .sort((a, b) => logs[a] - logs[b] || taken(b) - taken(a));
  const ranks = new Uint32Array(sensorCount);
  sorted.forEach((place, position) => (ranks[place] = position + 1));
  return { ...detail, index, cells, logs, sorted, ranks };
}

function logOf(code) {
  return Math.log10((code % 1000) / 100) - Math.floor(code / 1000);
}

function statisticText(code) {
  const [digits, decades] = [(code % 1000) / 100, Math.floor(code / 1000)];
  return decades > 4 ? `${digits}e-${decades}` : String(Number(`${digits}e-${decades}`));
}

const isAbsent = (cell) => (cell & Bit.STATE) === State.ABSENT;

/** Without a report, only the rung that the sensor announced bounds its statistic. */
function pText(epoch, place) {
  if (!epoch.ranks[place]) return "–";
  const bounded = !run.reports || isAbsent(epoch.cells[place]);
  return (bounded ? "≤ " : "") + statisticText(epoch.statistics[place]);
}

function outcomeText(cell) {
  const state = cell & Bit.STATE;
  const parts = [stateLabel(state)];
  if (cell & Bit.UNHEARD) parts.push("announcement not heard");
  else if (cell & Bit.HEARD && state === State.ABSENT) parts.push("but announced");
  if (cell & Bit.NEAR) parts.push("near an object");
  else if (run.truth && (state === State.DETECTED || state === State.OUTSIDE)) parts.push("no object near");
  return parts.join(", ");
}

function stateLabel(state) {
  return state === State.ANNOUNCED && !run.reports ? "announced" : STATE_LABELS[state];
}

const number = new Intl.NumberFormat("en").format;
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const countOf = (items, test) => items.reduce((count, item) => count + Boolean(test(item)), 0);
const largest = (values, least) => values.reduce((a, b) => Math.max(a, b), least);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
