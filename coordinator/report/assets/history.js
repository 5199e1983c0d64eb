// Sensors against time, under each epoch's messages, verdict and faults.

const FEWEST_EPOCHS_SHOWN = 20;
const NARROWEST_MARGIN = 72;
const shown = { first: 0, count: 0 };
let raster = {};

/** For new data. A view that was zoomed in stays on its epochs. */
function fitHistory(before) {
  const zoomed = before && shown.count < before.numbers.length;
  shown.count = zoomed ? Math.min(shown.count, epochCount) : epochCount;
  shown.first = zoomed ? clamp(run.numbers.indexOf(before.numbers[shown.first]), 0, epochCount - shown.count) : 0;
  raster = {};
}

function zoomHistory(factor, index) {
  shown.count = Math.min(epochCount, Math.max(FEWEST_EPOCHS_SHOWN, Math.round(shown.count * factor)));
  shown.first = clamp(index - Math.floor(shown.count / 2), 0, epochCount - shown.count);
}

/** Room for the sensors' names, up to a quarter of the chart. */
function historyMargin(pen) {
  const longest = run.names.reduce((kept, name) => (name.length > kept.length ? name : kept), "");
  const wanted = pen.measureText(longest).width + 16;
  return Math.round(Math.max(NARROWEST_MARGIN, Math.min(wanted, pen.canvas.clientWidth / 4)));
}

function drawHistory(canvas, epoch, chosen) {
  if (epoch.index < shown.first || epoch.index >= shown.first + shown.count) zoomHistory(1, epoch.index);
  const { first, count } = shown;
  const top = 74;
  const height = Math.round(Math.min(sensorCount * 22, sensorCount > 400 ? 320 : 200));
  const bottom = top + height;
  const pen = penFor(canvas, bottom + (chosen === null ? 24 : 46));
  const left = historyMargin(pen);
  const width = Math.max(1, canvas.clientWidth - left - 2);
  const xOf = (index) => left + ((index - first) / count) * width;

  const columns = Math.min(count, width);
  const rows = Math.min(sensorCount, height);
  const key = [first, count, columns, rows, colour("ink")].join();
  if (raster.key !== key) raster = { key, ...rasterize(columns, rows, 0, sensorCount) };
  pen.imageSmoothingEnabled = false;
  pen.drawImage(raster.image, left, top, width, height);
  if (width / count >= 8) {
    for (let index = first + 1; index < first + count; index++) box(pen, "card", Math.floor(xOf(index)), top, 1, height);
  }
  drawTotals(pen, xOf, width / count, left);

  const rowHeight = height / sensorCount;
  const yOf = (place) => top + (place + 0.5) * rowHeight;
  const name = (place) => shortened(pen, run.names[place], left - 10);
  for (let place = 0; place < sensorCount; place += Math.ceil(18 / rowHeight)) {
    label(pen, name(place), left - 8, Math.max(yOf(place), top + 6), "right");
  }
  drawEpochAxis(pen, xOf, left, width, bottom + 13);
  if (chosen !== null) {
    stroke(pen, "ink", [[left, yOf(chosen)], [left + width, yOf(chosen)]], 1, [2, 3]);
    pen.drawImage(rasterize(columns, 1, chosen, 1).image, left, bottom + 28, width, 16);
    label(pen, name(chosen), left - 8, bottom + 36, "right", "ink");
  }
  pen.strokeStyle = colour("ink");
  pen.lineWidth = 1.5;
  const cursor = Math.max(width / count, 5);
  pen.strokeRect(xOf(epoch.index + 0.5) - cursor / 2, 1, cursor, bottom);
  describeHistory(columns < count || rows < sensorCount, epoch.settings);

  return (x, y) => {
    if (x < left || x >= left + width) return null;
    const column = Math.floor(((x - left) / width) * columns);
    const row = Math.floor(((y - top) / height) * rows);
    const cell = row >= 0 && row < rows ? raster.sources[row * columns + column] : -1;
    if (cell < 0) return { index: first + Math.floor(((x - left) / width) * count) };
    return { index: Math.floor(cell / sensorCount), place: cell % sensorCount };
  };
}

/** A run by the clock is labelled with the time of day, and with the date too once it spans two. */
function drawEpochAxis(pen, xOf, left, width, y) {
  const { first, count } = shown;
  const ends = [first, first + count - 1];
  const [begins, finishes] = ends.map((index) => run.byClock && clockOf(run.times[index]));
  const textAt = (index) => {
    const clock = begins && finishes && clockOf(run.times[index]);
    if (!clock) return run.labels[index];
    return begins.day === finishes.day ? clock.time : `${clock.day.slice(5)} ${clock.time.slice(0, 5)}`;
  };
  const room = largest(ends.map((index) => pen.measureText(textAt(index)).width), 0) + 24;
  const step = ticks(count, Math.max(1, Math.floor(width / room)))[1] ?? count;
  let free = 0;
  for (let index = first; index < first + count; index++) {
    if (run.numbers[index] % step && step < count) continue;
    const text = shortened(pen, textAt(index), width);
    const half = pen.measureText(text).width / 2;
    const x = clamp(xOf(index + 0.5), half, left + width - half);
    if (x - half >= free) label(pen, text, x, y);
    free = x + half + 6;
    if (step >= count) break;
  }
}

// From the least to the most telling. The truth shows only where the sensor did nothing.
const TONES = ["card", "wash", "near", ...STATE_COLOURS.slice(1)];

function toneOf(cell) {
  const state = stateOf(cell);
  return state === UNLISTED ? 0 : state ? state + 2 : cell & Bit.NEAR ? 2 : 1;
}

/** A pixel that holds several cells shows the most telling, paler if it is rare there. None is lost. */
function rasterize(columns, rows, firstPlace, places) {
  const tones = new Uint8Array(columns * rows);
  const hits = new Uint32Array(tones.length);
  const sources = new Float64Array(tones.length).fill(-1);
  const rowStarts = Uint32Array.from({ length: places }, (_, i) => Math.floor((i * rows) / places) * columns);
  for (let step = 0; step < shown.count; step++) {
    const column = Math.floor((step * columns) / shown.count);
    const start = (shown.first + step) * sensorCount + firstPlace;
    for (let offset = 0; offset < places; offset++) {
      const pixel = rowStarts[offset] + column;
      const tone = toneOf(allCells[start + offset]);
      if (tone > tones[pixel] || sources[pixel] < 0) {
        tones[pixel] = tone;
        hits[pixel] = 0;
        sources[pixel] = start + offset;
      }
      if (tone === tones[pixel]) hits[pixel]++;
    }
  }
  const inks = TONES.map(channelsOf);
  const cellsPerPixel = Math.floor(shown.count / columns) * Math.floor(places / rows);
  const pixels = new ImageData(columns, rows);
  tones.forEach((tone, pixel) => {
    const plain = !tone || tone > toneOf(State.DETECTED);
    const strength = plain ? 1 : Math.min(1, 0.35 + (0.65 * hits[pixel]) / cellsPerPixel);
    for (let channel = 0; channel < 3; channel++) {
      pixels.data[4 * pixel + channel] = inks[1][channel] + strength * (inks[tone][channel] - inks[1][channel]);
    }
    pixels.data[4 * pixel + 3] = 255;
  });
  const image = element("canvas", { width: columns, height: rows });
  image.getContext("2d").putImageData(pixels, 0, 0);
  return { image, sources, tones: new Set(tones) };
}

function drawTotals(pen, xOf, pitch, left) {
  const [base, tallest, mostMessages] = [48, 40, largest(run.messages, 1)];
  const gap = pitch >= 8 ? 1 : 0;
  const indices = Array.from({ length: shown.count }, (_, step) => shown.first + step);
  // On whole pixels, or thin bars of two colours would blend into a third.
  let last = {};
  const bar = (tone, index, y, height) => {
    const [from, to] = [Math.floor(xOf(index)) + gap, Math.floor(xOf(index + 1))];
    if (last.tone === tone && last.from === from && last.height >= height && to - from <= 1) return;
    last = { tone, from, height };
    box(pen, tone, from, y, Math.max(1, to - from), height);
  };
  const [earliest, latest] = [indices[0], indices.at(-1)].map((index) => run.numbers[index]);
  for (const [start, end] of run.alarms.filter(([start, end]) => start <= latest && end >= earliest)) {
    const [from, to] = [indexFrom(Math.max(start, earliest)), indexFrom(Math.min(end, latest) + 1)].map(xOf);
    box(pen, "alarm-wash", from, 1, Math.max(2, to - from), base - 1);
    box(pen, "detected", from, 1, Math.max(2, to - from), 2);
  }
  for (const [tone, values] of [["announced", run.messages], ["detected", run.detections]]) {
    for (const index of indices) {
      const height = values[index] && clamp((values[index] / mostMessages) * tallest, 1, tallest);
      bar(tone, index, base - height, height);
    }
  }
  // A worse verdict is a taller bar, and is drawn last.
  ["match", "degraded", "inconclusive", "violation"].forEach((verdict, rank) => {
    const height = 3 + 4 * rank;
    for (const index of indices) if (run.verdicts[index] === verdict) bar(verdict, index, 61 - height / 2, height);
  });
  for (const fault of run.faults) {
    const index = run.numbers.indexOf(fault.epoch);
    if (index >= shown.first && index < shown.first + shown.count) faultMark(pen, xOf(index), 61);
  }
  label(pen, number(mostMessages), left - 8, base - tallest + 2, "right");
  label(pen, "messages", left - 8, base - 16, "right");
  label(pen, "verdict", left - 8, 61, "right");
}

/** The index of the first epoch whose number is at least this. */
function indexFrom(epoch) {
  const index = run.numbers.findIndex((each) => each >= epoch);
  return index < 0 ? epochCount : index;
}

function alarmMark(pen) {
  box(pen, "alarm-wash", 1, 1, 14, 14);
  box(pen, "detected", 1, 1, 14, 2);
}

function faultMark(pen, x, y) {
  trace(pen, [[x - 6, y - 7], [x + 6, y - 7], [x, y + 7]]);
  pen.fillStyle = colour("ink");
  pen.fill();
}

function describeHistory(crowded, { reports }) {
  const part = shown.count < epochCount ? `${number(shown.count)} of ${number(epochCount)} epochs. ` : "";
  const pixels = crowded ? " Where they share a pixel, the most telling shows." : "";
  byId("history-caption").textContent =
    `${part}A row for each sensor and a column for each epoch; click to go there.${pixels}`;
  const texts = [stateLabel(UNLISTED), stateLabel(State.SILENT), "silent, though near an object"];
  const swatch = (tone) => (pen) => {
    box(pen, "rule", 0, 0, 16, 16);
    box(pen, TONES[tone], 1, 1, 14, 14);
  };
  const items = [...raster.tones].sort().map((tone) =>
    legendItem(swatch(tone), texts[tone] ?? stateLabel(tone - 2, reports)),
  );
  if (run.alarms.length) items.push(legendItem(alarmMark, "alarm"));
  if (run.faults.some((fault) => fault.epoch)) items.push(legendItem((pen) => faultMark(pen, 8, 8), "fault"));
  byId("history-legend").replaceChildren(...items);
  byId("zoom-in").ariaDisabled = shown.count <= FEWEST_EPOCHS_SHOWN;
  byId("zoom-out").ariaDisabled = shown.count === epochCount;
}
