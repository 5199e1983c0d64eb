// The sorted statistics against the procedure's line, on logarithmic axes.

// One scale serves every epoch of these settings. Whatever is smaller, 0 included, sits on the floor.
const floorLog = (settings) => Math.floor(logOf(settings.firstRung)) - 3;
/** The least rank at which a centre can stop. */
const quorumRank = ({ quorum, distrust }) => (quorum > 1 ? quorum + distrust : 1);
/** The rank of the last that a centre takes. Liars have ranks too, so it can be more than their number. */
const lastTaken = (epoch) => epoch.sorted.findLastIndex((place) => epoch.cells[place] & Bit.CENTRALIZED) + 1;

function powerOfTen(exponent) {
  return exponent >= -3 ? (10 ** exponent).toFixed(-exponent) : `1e${exponent}`;
}

/** The exponents to label, from 0 down to the floor: about `wanted` of them. */
function decades(floor, wanted) {
  const stride = Math.ceil(-floor / wanted);
  const all = Array.from({ length: 1 - floor }, (_, step) => 0 - step);
  return all.filter((log) => log === floor || (log % stride === 0 && log - floor >= stride));
}

function drawStatistics(canvas, epoch, chosen) {
  const pen = penFor(canvas, chartHeight(canvas));
  const [left, right, top, bottom] = [58, canvas.clientWidth - 14, 22, canvas.clientHeight - 42];
  const { quorum } = epoch.settings;
  const [floor, ranks] = [floorLog(epoch.settings), epoch.settings.line.length];
  const [first, last] = [Math.log(0.85), Math.log(ranks * 1.15)];
  const xOf = (rank) => left + ((Math.log(rank) - first) / (last - first)) * (right - left);
  const yOf = (log) => top + (Math.max(log, floor) / floor) * (bottom - top);
  const taken = run.centralized[epoch.index];

  const edge = xOf(Math.sqrt(lastTaken(epoch) * Math.min(lastTaken(epoch) + 1, ranks * 1.3)));
  if (taken) {
    box(pen, "wash", left, top, edge - left, bottom - top);
    const roomy = edge - left > 130;
    label(pen, `a centre takes ${number(taken)}`, roomy ? edge : left, 9, roomy ? "right" : "left", "ink");
  }
  for (const log of decades(floor, 9)) {
    stroke(pen, "rule", [[left, yOf(log)], [right, yOf(log)]]);
    label(pen, (log === floor ? "≤ " : "") + powerOfTen(log), left - 8, yOf(log), "right");
  }
  for (let decade = 1; decade <= ranks; decade *= 10) {
    for (const rank of ranks <= 200 ? [decade, 2 * decade, 5 * decade] : [decade]) {
      if (rank <= ranks) label(pen, number(rank), xOf(rank), bottom + 17);
    }
  }
  label(pen, "rank", (left + right) / 2, bottom + 34);
  label(pen, testedName(epoch), left - 8, 6, "right");

  // Short of the quorum, to be under the line decides nothing.
  const line = epoch.settings.line.map((code, index) => [xOf(index + 1), yOf(logOf(code))]);
  const counts = line.slice(quorumRank(epoch.settings) - 1);
  stroke(pen, "muted", line.slice(0, quorumRank(epoch.settings)), 1, [3, 3]);
  if (counts.length > 1) stroke(pen, "ink", counts, 1.5);
  else if (counts.length) stroke(pen, "ink", [[quorum > 1 ? counts[0][0] : left, counts[0][1]], [right, counts[0][1]]], 1.5);
  if (quorum > 1 && counts.length) {
    const x = counts[0][0];
    const flipped = x > right - 90;
    stroke(pen, "muted", [[x, top], [x, bottom]], 1, [3, 3]);
    label(pen, `quorum ${number(quorum)}`, x + (flipped ? -6 : 6), bottom - 16, flipped ? "right" : "left", "ink");
  }

  const spots = epoch.sorted.map((place, index) => ({ place, x: xOf(index + 1), y: yOf(epoch.logs[place]) }));
  for (const { place, x, y } of [...spots].reverse()) {
    const state = stateOf(epoch.cells[place]);
    mark(pen, state, x, y, state === State.SILENT ? 8 : 5.5);
    if (run.conducts[place]) badge(pen, ...CONDUCTS[run.conducts[place]].slice(0, 2), x, y - 12);
  }
  const followed = spots[epoch.ranks[chosen] - 1];
  if (followed) ring(pen, "ink", followed.x, followed.y, 9);
  describeStatistics(epoch, taken);
  return (x, y) => nearest(spots, x, y, 16);
}

function describeStatistics(epoch, taken) {
  const { reports, sensors, quorum, distrust, line } = epoch.settings;
  const [liars, rank] = [Object.values(run.conducts).includes("lie"), lastTaken(epoch)];
  const subject = reports ? "A centre" : "On the announced rungs alone, a centre";
  const notes = [`${subject} takes none.`];
  if (taken) {
    const value = testedText(epoch, epoch.sorted[rank - 1]);
    const relation = `${epoch.own ? "the statistic" : "p"} ${value.startsWith("≤") ? value : `= ${value}`}`;
    notes[0] = `${subject} takes ${number(taken)}: at ${rank === taken ? "that rank" : `rank ${number(rank)},`} ${relation} and the line is at ${statisticText(line[rank - 1])}.`;
  } else if (quorum > 1 && !liars) {
    const under = epoch.sorted.slice(0, quorumRank(epoch.settings) - 1).findLastIndex((place, i) => epoch.logs[place] <= logOf(line[i])) + 1 - distrust;
    if (under > 0) notes[0] = `${subject} takes none: the line admits ${number(under)}, short of the quorum of ${number(quorum)}.`;
  }
  if (liars) notes.push("Liars stand at rung 1, as they claim. A centre takes no liar, and nobody whom the true statistics would leave out.");
  const unknown = sensors - epoch.sorted.length;
  if (unknown) notes.push(`Not drawn: ${number(unknown)} with no statistic, counted as p = 1.`);
  byId("statistics-caption").textContent = notes.join(" ");
}
