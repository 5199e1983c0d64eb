// Reads back what payload.py packed. A "place" here is a sensor's column, which it keeps when the roster changes.

let packed = JSON.parse(byId("data").textContent);
const { states: State, bits: Bit, labels: STATE_LABELS, unlisted: UNLISTED, stepsADeviation: STEPS_A_DEVIATION } = packed;
let run, allCells, sensorCount, epochCount;
// What has been unpacked from the present data, by key. The oldest goes first.
const unpacked = new Map();
const MOST_UNPACKED = 8;

function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate")));
}

const unpackBytes = async (base64) => new Uint8Array(await unpack(base64).arrayBuffer());

/** A live page does this again with each update. */
async function loadRun(data) {
  [run, allCells] = await Promise.all([unpack(data.run).json(), unpackBytes(data.cells)]);
  [packed, sensorCount, epochCount] = [data, run.names.length, run.labels.length];
  unpacked.clear();
  chooseLayout();
}

function once(key, make) {
  const value = unpacked.get(key) ?? make();
  unpacked.delete(key);
  unpacked.set(key, value);
  if (unpacked.size > MOST_UNPACKED) unpacked.delete(unpacked.keys().next().value);
  return value;
}

const cellsAt = (index) => allCells.subarray(index * sensorCount, (index + 1) * sensorCount);
const blockAt = (index) => run.blockStarts.findLastIndex((start) => start <= index);
const lineupOf = (block) => run.lineups[run.blockLineups[block]];
const settingsAt = (index) => run.settings[lineupOf(blockAt(index)).settings];

/** A block's codes. Each is a function of a row and a place in the block's own roster. */
async function loadCodes(block) {
  const width = lineupOf(block).columns.length;
  const reader = async (base64) => {
    const planes = await unpackBytes(base64);
    const size = planes.length / 4;
    return (row, place) => {
      const at = row * width + place;
      return planes[at] | (planes[at + size] << 8) | (planes[at + 2 * size] << 16) | (planes[at + 3 * size] << 24);
    };
  };
  const { statistics, own } = packed.blocks[block];
  const [statistic, p] = await Promise.all([reader(statistics), own && reader(own)]);
  return { statistic, p };
}

async function loadEpoch(index) {
  const block = blockAt(index);
  const [row, { columns }, settings] = [index - run.blockStarts[block], lineupOf(block), settingsAt(index)];
  const cells = cellsAt(index);
  const [details, codes] = await once(block, () =>
    Promise.all([unpack(packed.blocks[block].details).json(), loadCodes(block)]),
  );
  const detail = details[row];
  const byColumn = (read) => {
    const values = new Int32Array(cells.length).fill(-1);
    columns.forEach((column, place) => (values[column] = read(row, place)));
    return values;
  };
  const statistics = byColumn(codes.statistic);
  const logs = Float64Array.from(statistics, logOf);
  // A liar is ranked where it claims to be, since that is what moves the line for the others.
  for (const place of columns) if (run.conducts[place] === "lie") logs[place] = logOf(settings.firstRung);
  const taken = (place) => cells[place] & Bit.CENTRALIZED;
  // Three digits can tie where the statistics did not. Those that BH took were the smaller.
  const sorted = columns
    .filter((place) => statistics[place] >= 0)
    .sort((a, b) => logs[a] - logs[b] || taken(b) - taken(a));
  const ranks = new Uint32Array(cells.length);
  sorted.forEach((place, position) => (ranks[place] = position + 1));
  const moved = ([at, place, ...rest]) => [at, columns[place] ?? -1, ...rest];
  return {
    ...detail,
    announcements: detail.announcements.map(moved),
    late: detail.late.map(moved),
    survey: detail.survey?.map(moved),
    interference: detail.interference && byColumn((_, place) => detail.interference[place]),
    conditions: new Map(Object.entries(detail.conditions).map(([place, word]) => [columns[place], word])),
    own: codes.p ? byColumn(codes.p) : null,
    roster: columns,
    sequence: await loadSequence(index),
    ...{ index, settings, cells, statistics, logs, sorted, ranks },
  };
}

/** One sensor's codes in every epoch: its statistic, and its own p if that ever differs. */
function loadSeries(column) {
  return once(`series ${column}`, async () => {
    const [statistics, own] = [0, 1].map(() => new Int32Array(epochCount).fill(-1));
    const ends = [...run.blockStarts.slice(1), epochCount];
    const differs = packed.blocks.some((block) => block.own);
    const fill = async (start, block) => {
      const place = lineupOf(block).columns.indexOf(column);
      if (place < 0) return;
      const { statistic, p } = await loadCodes(block);
      for (let index = start; index < ends[block]; index++) {
        statistics[index] = statistic(index - start, place);
        own[index] = (p ?? statistic)(index - start, place);
      }
    };
    await Promise.all(run.blockStarts.map(fill));
    return { statistics, own: differs ? own : null };
  });
}

function logOf(code) {
  return Math.log10((code % 1000) / 100) - Math.floor(code / 1000);
}

function statisticText(code) {
  if (code < 0) return "–";
  const [digits, decades] = [(code % 1000) / 100, Math.floor(code / 1000)];
  return decades > 4 ? `${digits}e-${decades}` : String(Number(`${digits}e-${decades}`));
}

const stateOf = (cell) => cell & Bit.STATE;

/** Without a report, only the rung that the sensor announced bounds its statistic. */
function testedText(epoch, place) {
  const bounded = epoch.ranks[place] && (!epoch.settings.reports || stateOf(epoch.cells[place]) === State.ABSENT);
  return (bounded ? "≤ " : "") + statisticText(epoch.statistics[place]);
}

const testedName = (epoch) => (epoch.own ? "statistic" : "p");

function outcomeText(cell, { reports }, condition) {
  const state = stateOf(cell);
  const parts = [stateLabel(state, reports)];
  if (condition) parts.push(condition);
  if (cell & Bit.SURVEYED) parts.push("spoke in the survey");
  if (cell & Bit.UNHEARD) parts.push("announcement not heard");
  else if (cell & Bit.HEARD && state === State.ABSENT) parts.push("but announced");
  if (cell & Bit.NEAR) parts.push("near an object");
  else if (run.truth && (state === State.DETECTED || state === State.OUTSIDE)) parts.push("no object near");
  return parts.join(", ");
}

function outcomeIn(epoch, place) {
  const conditions = [CONDUCTS[run.conducts[place]]?.[2], epoch.conditions.get(place)];
  return outcomeText(epoch.cells[place], epoch.settings, conditions.filter(Boolean).join(", "));
}

function stateLabel(state, reports) {
  if (state === UNLISTED) return "not on the roster";
  return state === State.ANNOUNCED && !reports ? "announced" : STATE_LABELS[state];
}

const number = new Intl.NumberFormat("en").format;
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const countOf = (items, test) => items.reduce((count, item) => count + Boolean(test(item)), 0);
const largest = (values, least) => values.reduce((a, b) => Math.max(a, b), least);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
