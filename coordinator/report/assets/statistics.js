// The sorted statistics against the procedure's line, on logarithmic axes.

const lineLogs = run.line.map(logOf);
// One scale serves every epoch. Whatever is smaller, 0 included, sits on the floor.
const floorLog = Math.floor(lineLogs[0]) - 3;

function powerOfTen(exponent) {
  return exponent >= -3 ? (10 ** exponent).toFixed(-exponent) : `1e${exponent}`;
}

function drawStatistics(canvas, epoch, chosen) {
  const pen = penFor(canvas, chartHeight(canvas));
  const [left, right, top, bottom] = [58, canvas.clientWidth - 14, 22, canvas.clientHeight - 42];
  const [first, last] = [Math.log(0.85), Math.log(sensorCount * 1.15)];
  const xOf = (rank) => left + ((Math.log(rank) - first) / (last - first)) * (right - left);
  const yOf = (log) => top + (Math.max(log, floorLog) / floorLog) * (bottom - top);
  const taken = countOf(epoch.cells, (cell) => cell & Bit.CENTRALIZED);

  const edge = xOf(Math.sqrt(taken * Math.min(taken + 1, sensorCount * 1.3)));
  if (taken) {
    box(pen, "wash", left, top, edge - left, bottom - top);
    const roomy = edge - left > 130;
    label(pen, `a centre takes ${number(taken)}`, roomy ? edge : left, 9, roomy ? "right" : "left", "ink");
  }
  const stride = Math.ceil(-floorLog / 9);
  for (let log = 0; log >= floorLog; log--) {
    if (log > floorLog && (log % stride || log - floorLog < stride)) continue;
    stroke(pen, "rule", [[left, yOf(log)], [right, yOf(log)]]);
    label(pen, (log === floorLog ? "≤ " : "") + powerOfTen(log), left - 8, yOf(log), "right");
  }
  for (let decade = 1; decade <= sensorCount; decade *= 10) {
    for (const rank of sensorCount <= 200 ? [decade, 2 * decade, 5 * decade] : [decade]) {
      if (rank <= sensorCount) label(pen, number(rank), xOf(rank), bottom + 17);
    }
  }
  label(pen, "rank", (left + right) / 2, bottom + 34);
  label(pen, "p", left - 8, 6, "right");

  const line = lineLogs.map((log, index) => [xOf(index + 1), yOf(log)]);
  stroke(pen, "ink", line.length > 1 ? line : [[left, line[0][1]], [right, line[0][1]]], 1.5);

  const spots = epoch.sorted.map((place, index) => ({ place, x: xOf(index + 1), y: yOf(epoch.logs[place]) }));
  for (const { place, x, y } of [...spots].reverse()) {
    const state = epoch.cells[place] & Bit.STATE;
    mark(pen, state, x, y, state === State.SILENT ? 8 : 5.5);
  }
  const followed = spots[epoch.ranks[chosen] - 1];
  if (followed) ring(pen, "ink", followed.x, followed.y, 9);
  describeStatistics(epoch, taken);
  return (x, y) => nearest(spots, x, y, 16);
}

function describeStatistics(epoch, taken) {
  const subject = run.reports ? "A centre" : "On the announced rungs alone, a centre";
  const notes = [`${subject} takes none.`];
  if (taken) {
    const [p, line] = [pText(epoch, epoch.sorted[taken - 1]), statisticText(run.line[taken - 1])];
    const relation = p.startsWith("≤") ? p : `= ${p}`;
    notes[0] = `${subject} takes ${number(taken)}: at that rank p ${relation} and the line is at ${line}.`;
  }
  const unknown = run.sensors - epoch.sorted.length;
  if (unknown) notes.push(`Not drawn: ${number(unknown)} with no statistic, counted as p = 1.`);
  byId("statistics-caption").textContent = notes.join(" ");
}
