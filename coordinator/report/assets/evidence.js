// The chosen sensor's statistic over time, on the axis of the history above it. Stronger is higher.

function drawEvidence(canvas, epoch, chosen, series) {
  canvas.hidden = !series;
  if (!series) return describeEvidence(null);
  const { first, count } = shown;
  const [top, bottom] = [8, 168];
  const pen = penFor(canvas, bottom + 24);
  const left = historyMargin(pen);
  const width = Math.max(1, canvas.clientWidth - left - 2);
  const xOf = (index) => left + ((index - first) / count) * width;
  const floor = floorLog(epoch.settings);
  const yOf = (code) => bottom - 3 - (Math.max(logOf(code), floor) / floor) * (bottom - 3 - top);

  // The epochs that share each pixel across, as [from, to).
  const columns = Math.min(count, Math.floor(width));
  const spans = Array.from({ length: columns }, (_, i) => [i, i + 1].map((j) => first + Math.ceil((j * count) / columns)));
  const indicesOf = ([from, to]) => Array.from({ length: to - from }, (_, step) => from + step);
  const detected = (index) => [State.DETECTED, State.OUTSIDE].includes(stateOf(allCells[index * sensorCount + chosen]));
  for (const span of spans.filter((each) => indicesOf(each).some(detected))) {
    const [from, to] = span.map((index) => Math.round(xOf(index)));
    box(pen, "alarm-wash", from, top, Math.max(1, to - from), bottom - top);
  }
  for (const log of decades(floor, 5)) {
    const y = bottom - 3 - (log / floor) * (bottom - 3 - top);
    stroke(pen, "rule", [[left, y], [left + width, y]]);
    label(pen, (log === floor ? "≤ " : "") + powerOfTen(log), left - 8, y, "right");
  }
  const middleOf = ([from, to]) => xOf((from + to) / 2);
  // Of the epochs in a pixel, the strongest shows, so that no peak is lost.
  const peakOf = (codeAt, span) => {
    const heights = indicesOf(span).map(codeAt).filter((code) => code >= 0).map(yOf);
    return heights.length ? Math.min(...heights) : null;
  };
  const dots = (tone, codes, size) => {
    for (const span of spans) {
      const y = peakOf((index) => codes[index], span);
      if (y !== null) box(pen, tone, middleOf(span) - size / 2, y - size / 2, size, size);
    }
  };
  const size = clamp(width / count / 2, 2, 5);
  if (series.own) dots("announced", series.own, size);
  const cuts = spans.flatMap((span) => {
    const y = yOf(cutAt(span[0]));
    return span.map((index) => [xOf(index), y]);
  });
  stroke(pen, "detected", cuts, 1, [4, 3]);
  if (series.own) {
    const points = spans.map((span) => [middleOf(span), peakOf((index) => series.statistics[index], span)]);
    for (const piece of unbroken(points)) stroke(pen, "ink", piece, 1.5);
  }
  if (!series.own || width / count >= 8) dots("ink", series.statistics, size);
  drawEpochAxis(pen, xOf, left, width, bottom + 13);
  stroke(pen, "ink", [[xOf(epoch.index + 0.5), 0], [xOf(epoch.index + 0.5), bottom]]);
  describeEvidence(series, chosen, countOf(indicesOf([first, first + count]), detected), columns < count, epoch.settings);

  return (x) => {
    const span = spans[Math.floor(((x - left) / width) * columns)];
    if (!span) return null;
    const strength = (index) => (series.statistics[index] < 0 ? 1 : logOf(series.statistics[index]));
    const index = indicesOf(span).reduce((best, other) => (strength(other) < strength(best) ? other : best));
    return { index, place: chosen, series };
  };
}

/** The line at the rank where a centre stopped, or at the least rank at which it could have. */
function cutAt(index) {
  const settings = settingsAt(index);
  const rank = run.centralized[index] + countOf(Object.values(run.conducts), (conduct) => conduct === "lie");
  return settings.line[Math.min(Math.max(rank, quorumRank(settings)), settings.line.length) - 1];
}

/** The stretches of points that have a y. One that stands alone becomes a short dash. */
function unbroken(points) {
  const pieces = [[]];
  for (const point of points) point[1] === null ? pieces.push([]) : pieces.at(-1).push(point);
  return pieces.map((piece) => (piece.length === 1 ? [-1, 1].map((way) => [piece[0][0] + way, piece[0][1]]) : piece));
}

function describeEvidence(series, chosen, detections, crowded, settings) {
  const of = series ? [" of ", element("bdi", {}, run.names[chosen])] : [" over time"];
  byId("evidence-title").replaceChildren("Evidence", ...of);
  byId("evidence-caption").textContent = series
    ? `It detected in ${number(detections)} of these ${counted(shown.count, "epoch")}. Higher is stronger` +
      (crowded ? ", and the strongest in each pixel shows." : ".") +
      (settings.quorum > 1 ? ` It takes ${number(settings.quorum)} sensors past the line at once.` : "")
    : "Click a sensor on the map or in the table to see its own.";
  const dot = (tone) => (pen) => box(pen, tone, 6, 6, 4, 4);
  const line = (...style) => (pen) => stroke(pen, style[0], [[0, 8], [16, 8]], ...style.slice(1));
  const items = [
    ...(series?.own
      ? [[line("ink", 1.5), "its statistic"], [dot("announced"), "each epoch's own p"]]
      : [[dot("ink"), "its p"]]),
    [line("detected", 1, [4, 3]), "the line, where a centre stops"],
    [(pen) => box(pen, "alarm-wash", 1, 1, 14, 14), "it detected"],
  ];
  byId("evidence-legend").replaceChildren(...(series ? items.map((item) => legendItem(...item)) : []));
}
