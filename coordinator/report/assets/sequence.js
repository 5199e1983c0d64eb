// One epoch as a sequence chart, from what sequence.py made of its frames. Time runs to the right.
// Every style is an attribute, so that the same drawing stands alone as a file.

const SEQUENCE_FONT = "Helvetica, Arial, sans-serif";
const SAVED_WIDTH = 960;
const MOST_ARRIVALS = 120;
const [NARROWEST_STEP, WORDED_STEP, WIDEST_STEP] = [7, 14, 44];
// By kind, or by kind and way: the word, the colour and the dashes.
const FRAME_STYLES = {
  announcement: ["announcement", "announced"],
  survey: ["survey", "announced"],
  "retransmission up": ["repeat", "announced", "4 2"],
  retransmission: ["answer", "found", "4 2"],
  ack: ["ack", "muted", "1 2"],
  relay: ["relay", "found"],
  "repair up": ["request", "outside", "2 2"],
  repair: ["repair", "outside"],
  opens: ["opens", "muted"],
  closes: ["closes", "muted"],
};
const TROUBLE_TONES = { "cut off": "violation", paused: "degraded", dead: "muted", absent: "muted" };
const frameStyle = ({ kind, way }) => FRAME_STYLES[`${kind} ${way}`] ?? FRAME_STYLES[kind] ?? [kind, "silent"];
const isLandmark = ({ kind, way }) => way === "fold" || kind === "opens" || kind === "closes";

async function loadSequence(index) {
  const chart = packed.charts?.[run.numbers[index]];
  if (!chart) return null;
  const [lanes, steps] = await unpack(chart).json();
  const legsOf = (legs) => Object.entries(legs).map(([lane, [frames, lost, arrived]]) => ({ lane: +lane, frames, lost, arrived }));
  return { lanes, steps: steps.map(([kind, way, at, last, frames, legs]) => ({ kind, way, at, last, frames, legs: legsOf(legs) })) };
}

function vector(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) made.setAttribute(name, typeof value === "number" ? +value.toFixed(1) : value);
  }
  made.append(...children.flat(2).filter(Boolean));
  return made;
}

/** The shapes of the chart, in the colours that `tone` gives. */
function stencil(tone) {
  const path = (points, attributes) => vector("path", { d: `M${points.map((point) => point.map((n) => +n.toFixed(1))).join("L")}`, ...attributes });
  const line = (from, to, ink, width = 1, dashes) =>
    path([from, to], { stroke: tone(ink), "stroke-width": width, "stroke-dasharray": dashes });
  const head = ([x0, y0], [x, y], ink, size = 6) => {
    const angle = Math.atan2(y - y0, x - x0);
    const barb = (turn) => [x - size * Math.cos(angle + turn), y - size * Math.sin(angle + turn)];
    return path([[x, y], barb(0.48), barb(-0.48)], { fill: tone(ink) });
  };
  return {
    line,
    head,
    box: (x, y, width, height, ink, opacity) => vector("rect", { x, y, width, height, fill: tone(ink), opacity }),
    dot: (x, y, ink, r = 2.2) => vector("circle", { cx: x, cy: y, r, fill: tone(ink) }),
    cross: (x, y, r = 3.2) => vector("g", { class: "lost" }, [r, -r].map((dy) => line([x - r, y - dy], [x + r, y + dy], "violation", r / 2))),
    decision: (x, y, detected) =>
      detected
        ? path([[x, y - 6.5], [x + 6.5, y], [x, y + 6.5], [x - 6.5, y], [x, y - 6.5]], { fill: tone("detected"), stroke: tone("card"), class: "detects" })
        : vector("circle", { cx: x, cy: y, r: 3.6, fill: tone("card"), stroke: tone("ink"), "stroke-width": 1.3, class: "decides" }),
    text: (words, x, y, anchor = "start", ink = "muted", more = {}) =>
      vector("text", { x, y: y + 4, "text-anchor": anchor, fill: tone(ink), ...more }, words),
  };
}

/** Gives each step its x and its width. A step takes one unit, and a silence only the logarithm of its length. */
function spaceSteps({ lanes, steps }, left, room) {
  const decisions = lanes.flatMap((lane) => [...(lane.detections ?? []), ...(lane.others ?? [])]);
  const endOf = (stop) => (stop.way === "fold" ? stop.last : stop.at);
  // Frames that took time each get a place to arrive, unless they are too many to tell apart anyway.
  const arrivals = [...new Set(steps.flatMap((step) => step.legs.map((leg) => leg.arrived).filter((at) => at !== null && at > step.last)))];
  const placed = arrivals.length > MOST_ARRIVALS ? [] : arrivals.filter((at) => !steps.some((step) => step.at < at && at <= endOf(step)));
  const stops = [...placed.map((at) => ({ at, way: "arrival" })), ...steps].sort((a, b) => a.at - b.at);
  const end = largest([...decisions, ...arrivals], 0);
  if (end > endOf(stops.at(-1))) stops.push({ at: end });
  const gaps = stops.map((stop, i) => {
    const silence = i && 0.6 * Math.log10(1 + Math.max(0, stop.at - endOf(stops[i - 1])) / 200);
    return stop.way === "arrival" ? silence / 3 - 0.6 : silence;
  });
  const folds = countOf(steps, (step) => step.way === "fold");
  // A silence in which somebody decides has room for the mark.
  const holds = stops.map((stop, i) => i > 0 && decisions.some((at) => at >= stops[i - 1].at && at < stop.at));
  // So has each digit of a count.
  const pads = stops.map(({ legs = [] }) => 2 * largest(legs.map(({ frames }) => (frames > 1 ? String(frames).length : 0)), 0));
  const [foldWidth, markWidth, units] = [26, 8, gaps.reduce((a, b) => a + b) + stops.length];
  const unit = clamp((room - folds * foldWidth - countOf(holds, Boolean) * markWidth - 2 * pads.reduce((a, b) => a + b)) / units, NARROWEST_STEP, WIDEST_STEP);
  let right = left;
  const anchors = stops.flatMap((stop, i) => {
    stop.width = stop.way === "fold" ? foldWidth : 0;
    stop.x = right + (gaps[i] + 0.5) * unit + holds[i] * markWidth + pads[i];
    right = stop.x + stop.width + unit / 2 + pads[i];
    return [[stop.at, stop.x], ...(stop.width ? [[stop.last, stop.x + stop.width]] : [])];
  });
  // A time that is no step's stands between its neighbours. An arrival comes before the steps that it prompts.
  const xOf = (at, isArrival) => {
    const next = anchors.findIndex(([time]) => (isArrival ? time >= at : time > at));
    if (next < 1) return next ? anchors.at(-1)[1] + (stops.at(-1).way ? unit / 2 : 0) : anchors[0][1];
    const [[before, from], [after, to]] = [anchors[next - 1], anchors[next]];
    if (at === after && placed.includes(at)) return to;
    const margin = Math.min(9, (to - from) / 2);
    return from + margin + ((at - before) / (after - before)) * (to - from - 2 * margin);
  };
  return { unit, right: right + 8, anchors, xOf };
}

const spanText = (first, last) => (duration(first) === duration(last) ? duration(first) : `${duration(first)} to ${duration(last)}`);

/** Under `everyone`, a sensor with no rung sends one past the last. */
const rungText = (rung, { inRounds, sensors }) => (rung > sensors ? "no rung" : `${inRounds ? "round" : "rung"} ${number(rung)}`);

function laneName({ names, sensors, spoke, trouble }) {
  return sensors === 1 ? names[0] : `${number(sensors)} ${trouble ?? (spoke ? "more spoke" : "silent")}`;
}

function laneOutcome({ sensors, detected, detections, others, trouble, lies }) {
  if (lies) return "a liar";
  if (detected) return `${sensors > 1 ? `${number(detected)} detect` : "detects"}${detections ? `, ${sensors > 1 ? "by " : ""}${duration(detections[1])}` : ""}`;
  return others ? `no, ${sensors > 1 ? "by " : ""}${duration(others[1])}` : trouble ? "unknown" : "";
}

function stepTitle(step, lanes) {
  const { kind, way, frames, legs } = step;
  const when = spanText(step.at, step.last);
  if (way === "mark") return `${when}: the epoch ${kind}`;
  const lost = legs.reduce((sum, leg) => sum + leg.lost, 0);
  if (way === "fold") return `${when}: ${counted(frames, kind === "left out" ? "frame" : kind)} not drawn, with ${number(lost)} lost or missed`;
  const word = kind === "opens" || kind === "closes" ? `the tick that ${kind}` : frameStyle(step)[0];
  const who = legs.map((leg) => (lanes[leg.lane].sensors > 1 ? `${number(leg.frames)} of ` : "") + laneName(lanes[leg.lane])).join(", ");
  if (way === "all") return `${when}: ${word} to all${lost ? `, missed by ${who}` : ""}`;
  const arrived = largest(legs.map((leg) => leg.arrived ?? 0), 0);
  const fate = lost ? `, ${frames > 1 ? `${number(lost)} ` : ""}lost` : arrived > step.last ? `, arrived by ${duration(arrived)}` : "";
  return `${when}: ${word} ${way === "up" ? "from" : "to"} ${who}${fate}`;
}

function stepShapes(step, lanes, { draw, busY, yOf, bottom, xOf }) {
  const { x, way, legs } = step;
  const [, ink, dashes] = frameStyle(step);
  const isShared = (leg) => lanes[leg.lane].sensors > 1;
  const tally = (count, x, y, tone) => draw.text(number(count), x, y, "middle", tone, { "font-size": 9 });
  const misses = (at, size) => legs.filter((leg) => leg.lost).map((leg) => [
    draw.cross(at, yOf(leg.lane), size),
    (isShared(leg) || way === "fold") && leg.lost > 1 && tally(leg.lost, at + (way === "fold" && !isShared(leg) ? 11 : 0), yOf(leg.lane) + (isShared(leg) ? 10 : -1), "violation"),
  ]);
  if (way === "mark") return [draw.line([x, busY], [x, bottom], "muted", 1, "2 3")];
  if (way === "fold") return [draw.box(x, busY, step.width, bottom - busY, "silent", "0.22"), ...misses(x + step.width / 2 - 3, 2.4)];
  if (way === "all") {
    const isTick = ink === "silent";
    const hears = (lane, index) => lane.trouble !== "dead" && (legs.find((leg) => leg.lane === index)?.lost ?? 0) < lane.sensors;
    const heads = isTick ? [] : lanes.map((lane, index) => hears(lane, index) && draw.head([x, busY], [x, yOf(index) - (lane.sensors > 1 ? 3 : 0)], ink, 5));
    return [draw.line([x, busY], [x, yOf(lanes.length - 1)], ink, isTick ? 0.7 : 1.1), draw.dot(x, busY, ink), heads, ...misses(x, isTick ? 2.4 : 3.2)];
  }
  const arrows = legs.map((leg) => {
    const [y, isLost] = [yOf(leg.lane), leg.lost === leg.frames];
    const landing = leg.arrived > step.last ? Math.max(x, xOf(leg.arrived, true)) : x;
    const [from, goal] = way === "up" ? [[x, y], [landing, busY + 1]] : [[x, busY], [landing, y]];
    // A lost frame ends short of its goal. Among others, its cross stays by its own lane.
    const cross = [x, legs.length > 1 ? y - (way === "down" && isLost ? 0 : 8) : way === "up" && isLost ? busY + 13 : y - 10];
    return { leg, y, isLost, from, to: isLost ? cross : goal, cross };
  });
  // Upright arrows share one shaft, since several on top of each other would fill in its dashes.
  const ends = arrows.filter(({ to }) => to[0] === x).flatMap(({ from, to }) => [from[1], to[1]]);
  return [
    ends.length > 0 && draw.line([x, Math.min(...ends)], [x, Math.max(...ends)], ink, 1.2, dashes),
    ...arrows.map(({ leg, y, isLost, from, to, cross }) => [
      to[0] !== x && draw.line(from, to, ink, 1.2, dashes),
      draw.dot(...from, ink),
      !isLost && draw.head(from, to, ink),
      leg.lost > 0 && draw.cross(...cross),
      isShared(leg) && leg.frames > 1 && tally(leg.frames, x, y + 10, ink),
    ]),
  ];
}

function laneShapes(lane, y, { draw, left, right, xOf, pitch, lastTime }) {
  const { trouble, until, sensors } = lane;
  const healed = !trouble ? left : until === undefined || until >= lastTime ? right : xOf(until, true);
  const tone = TROUBLE_TONES[trouble];
  return [
    trouble && draw.box(left, y - pitch / 2 + 2, healed - left, pitch - 4, tone, trouble === "dead" ? "0.25" : "0.11"),
    trouble && trouble !== "dead" && draw.line([left, y], [healed, y], tone, 1, "5 4"),
    healed < right && (sensors > 1 ? [-1.5, 1.5] : [0]).map((dy) => draw.line([healed, y + dy], [right, y + dy], "silent", 0.7)),
  ];
}

function decisionShapes({ detections, others }, y, { draw, xOf }) {
  return [others, detections].map((span) => [...new Set(span)].map((at) => draw.decision(xOf(at), y, span === detections)));
}

/** The keys of what this chart holds, in rows that fit its width. */
function sequenceLegend({ lanes, steps }, draw, measure, width) {
  const styles = new Map(steps.filter((step) => !isLandmark(step)).map(frameStyle).map(([word, ...style]) => [word, style]));
  const arrow = (ink, dashes) => (x, y) => [draw.line([x, y], [x + 18, y], ink, 1.2, dashes), draw.head([x, y], [x + 20, y], ink)];
  const keys = [
    ...[...styles].map(([word, style]) => [word, arrow(...style)]),
    steps.some((step) => step.legs.some((leg) => leg.lost)) && ["lost", (x, y) => draw.cross(x + 14, y)],
    lanes.some((lane) => lane.detections) && ["detects", (x, y) => draw.decision(x + 14, y, true)],
    lanes.some((lane) => lane.others) && ["decides no", (x, y) => draw.decision(x + 14, y, false)],
  ].filter(Boolean);
  let [x, y] = [8, 0];
  const shapes = keys.map(([word, swatch]) => {
    const room = measure(word) + 42;
    if (x + room - 14 > width) [x, y] = [8, y + 19];
    x += room;
    return [swatch(x - room, y), draw.text(word, x - room + 25, y, "start", "ink")].flat();
  });
  return { shapes, height: y + 14 };
}

/** The drawing is as wide as `width`, or wider where its steps need that. */
function sequenceChart(chart, width, tone, title, settings) {
  const { lanes, steps } = chart;
  const [draw, pen] = [stencil(tone), penFor(element("canvas", {}), 1, 1)];
  pen.font = `12px ${SEQUENCE_FONT}`;
  const measure = (words) => pen.measureText(words).width;
  const names = lanes.map((lane) => shortened(pen, laneName(lane), clamp(width / 5, 84, 170)));
  const notes = lanes.map(({ sensors, spoke, trouble, rung }) =>
    sensors > 1 ? "" : (trouble ?? (rung ? rungText(rung, settings) : spoke ? "unheard" : "silent")));
  const outcomes = lanes.map(laneOutcome);
  const noteRoom = largest(notes.map(measure), 0) * 0.85;
  const left = 16 + largest(names.map((name, i) => measure(name) * 1.08 + (notes[i] ? noteRoom + 8 : 0)), 26);
  const outcomeRoom = largest(outcomes.map(measure), 46) + 16;
  const { unit, right, anchors, xOf } = spaceSteps(chart, left, width - left - outcomeRoom - 9);
  const wordOf = (step) => (step.way === "fold" ? (step.kind === "left out" ? `${number(step.frames)} left out` : counted(step.frames, step.kind)) : frameStyle(step)[0]);
  // A word stands where its step meets the bus. Those of the landmarks come first, and none crowds another.
  const wordX = ({ x, width, way, last, legs }) => (way === "up" && legs[0].arrived > last ? xOf(legs[0].arrived, true) : x + width / 2);
  const wanted = steps.filter((step, i) => unit >= WORDED_STEP && (!i || wordOf(step) !== wordOf(steps[i - 1])));
  const worded = [];
  for (const step of [...steps.filter(isLandmark), ...wanted]) {
    if (worded.every((other) => Math.abs(wordX(other) - wordX(step)) >= WORDED_STEP - 0.1)) worded.push(step);
  }
  const busY = 22 + largest(worded.map((step) => measure(wordOf(step)) * 0.8), 0);
  const pitch = clamp(Math.round(330 / lanes.length), 19, 34);
  const ys = lanes.reduce((all, lane, i) => [...all, (all[i - 1] ?? busY + 8) + pitch + (lane.sensors > 1 || lanes[i - 1]?.sensors > 1 ? 8 : 0)], []);
  const [yOf, bottom] = [(index) => ys[index], ys.at(-1) + 20];
  const frame = { draw, left, right, busY, yOf, bottom, xOf, pitch, lastTime: anchors.at(-1)[0] };

  let [free, written] = [0, ""];
  const axis = anchors.map(([at, x]) => {
    const words = duration(at);
    if (words === written || x - measure(words) / 2 < free) return null;
    [free, written] = [x + measure(words) / 2 + 8, words];
    return [draw.line([x, bottom], [x, bottom + 4], "muted"), draw.text(words, x, bottom + 14, "middle", "muted", { "font-size": 11 })];
  });
  // Steps of one instant stand side by side, and a bar on the axis joins them.
  const instants = anchors.map(([at, x], i) => anchors[i + 1]?.[0] === at && draw.line([x, bottom + 1], [anchors[i + 1][1], bottom + 1], "muted", 3));
  const whole = Math.ceil(right + outcomeRoom);
  const legend = sequenceLegend(chart, draw, measure, Math.min(width, Math.max(whole, 320)));
  const [fullWidth, height] = [Math.max(whole, Math.min(width, 320)), Math.ceil(bottom + 62 + legend.height)];
  const laneTitle = (lane) => lane.names.join(", ") + (lane.sensors > lane.names.length ? ` and ${number(lane.sensors - lane.names.length)} more` : "");
  return vector(
    "svg",
    { width: fullWidth, height, viewBox: `0 0 ${fullWidth} ${height}`, role: "img", "aria-label": title, "font-family": SEQUENCE_FONT, "font-size": 12, fill: "none" },
    draw.box(0, 0, fullWidth, height, "card"),
    lanes.map((lane, i) => vector("g", {}, laneShapes(lane, ys[i], frame))),
    draw.line([left, busY], [right, busY], "ink", 1.6),
    draw.line([left, bottom], [right, bottom], "muted"),
    axis,
    instants,
    worded.map((step) => {
      const [x, ink] = [wordX(step), frameStyle(step)[1]];
      const transform = `rotate(-60 ${x.toFixed(1)} ${(busY - 8).toFixed(1)})`;
      return draw.text(wordOf(step), x, busY - 9, "start", ink === "silent" ? "muted" : ink, { "font-size": 11, transform });
    }),
    steps.map((step) => vector("g", { class: "step" }, vector("title", {}, stepTitle(step, lanes)), ...stepShapes(step, lanes, frame))),
    lanes.map((lane, i) => vector("g", {}, decisionShapes(lane, ys[i], frame))),
    draw.text("decision", right + 8, busY, "start", "muted", { "font-style": "italic" }),
    lanes.map((lane, i) => draw.text(outcomes[i], right + 8, ys[i], "start", lane.detected ? "detected" : "muted", { class: "outcome" })),
    vector(
      "g",
      { class: "pinned" },
      draw.box(0, 0, left - 2, bottom + 6, "card"),
      draw.text("bus", 8, busY, "start", "ink", { "font-weight": 700 }),
      lanes.map((lane, i) => vector(
        "g",
        { class: "lane" },
        vector("title", {}, laneTitle(lane)),
        draw.text(names[i], 8, ys[i], "start", "ink", { "font-weight": lane.sensors > 1 ? 400 : 700, "font-style": lane.sensors > 1 ? "italic" : undefined }),
        notes[i] && draw.text(notes[i], left - 6, ys[i], "end", TROUBLE_TONES[lane.trouble] ?? "muted", { "font-size": 10 }),
      )),
      draw.text(`time since the opening, not to scale${width > 500 && instants.some(Boolean) ? "; a bar joins the frames of one instant" : ""}`, Math.min(left, 90), bottom + 32, "start", "muted", { "font-size": 11, "font-style": "italic" }),
      vector("g", { transform: `translate(0 ${Math.round(bottom + 58)})` }, legend.shapes),
    ),
  );
}

const sequenceTitle = (epoch) => `The frames of epoch ${run.labels[epoch.index]}`;

function drawSequence(epoch) {
  const holder = byId("sequence");
  if (!holder) return;
  const { sequence: chart, settings } = epoch;
  holder.hidden = byId("save-sequence").hidden = !chart;
  holder.replaceChildren(...(chart ? [sequenceChart(chart, holder.clientWidth, colour, sequenceTitle(epoch), settings)] : []));
  byId("sequence-caption").textContent = chart ? sequenceCaption(chart, holder.scrollWidth > holder.clientWidth) : whyNoSequence(epoch);
  holder.onscroll = () => holder.querySelector(".pinned")?.setAttribute("transform", `translate(${holder.scrollLeft} 0)`);
  holder.onscroll();
  byId("save-sequence").onclick = () => saveSequence(epoch);
}

function sequenceCaption({ lanes, steps }, scrolls) {
  const cut = steps.find((step) => step.kind === "left out");
  return [
    "Point at a frame for its time and its fate. A broadcast is drawn as it is sent.",
    lanes.some((lane) => lane.sensors > 1) && "A double line is shared: it counts its sensors' frames, and marks their first and last decision.",
    scrolls && "Scroll sideways for the rest.",
    cut && `Left out: ${counted(cut.frames, "frame")} from ${spanText(cut.at, cut.last)}, which frames.csv has.`,
  ].filter(Boolean).join(" ");
}

function whyNoSequence({ index, opened, batched }) {
  if (!opened) return "The record lacks this epoch's opening.";
  if (batched) return "This epoch opened with others, and so has no frames of its own: --in-flight 1 gives them.";
  if (run.numbers[index] >= (packed.traceEndsIn ?? Infinity)) return "The trace had reached its bound before this epoch was over.";
  return "The page has no room for this epoch's chart. Its frames are in frames.csv.";
}

/** The file is for paper: it is light whatever the screen's scheme, and as wide from a phone as from a desk. */
function saveSequence(epoch) {
  const paper = getComputedStyle(byId("paper"));
  const tone = (name) => paper.getPropertyValue(`--${name}`).trim();
  const drawing = sequenceChart(epoch.sequence, SAVED_WIDTH, tone, sequenceTitle(epoch), epoch.settings);
  const href = URL.createObjectURL(new Blob([new XMLSerializer().serializeToString(drawing)], { type: "image/svg+xml" }));
  element("a", { href, download: `epoch-${run.numbers[epoch.index]}.svg` }).click();
  URL.revokeObjectURL(href);
}
