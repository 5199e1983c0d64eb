// One epoch from its opening to its close.

const MOST_EVENTS = 200;
const MOST_NAMES = 8;

function duration(microseconds) {
  const [unit, size] = Math.abs(microseconds) >= 1e6 ? ["s", 1e6] : ["ms", 1e3];
  return `${Number((microseconds / size).toPrecision(3))} ${unit}`;
}

function drawTimeline(canvas, epoch, chosen) {
  canvas.style.display = epoch.batched ? "none" : "";
  describeTimeline(epoch);
  if (epoch.batched) return () => undefined;
  const pen = penFor(canvas, 200);
  const [left, right, top, bottom] = [46, canvas.clientWidth - 8, 24, 174];
  const { closed, expected, survey = [] } = epoch;
  const announcements = [...survey, ...epoch.announcements];
  // The talk is over in a sliver of the epoch, so the silence before the close is cut short.
  const talk = Math.max(1000, largest(announcements.map(([at]) => at), 0) * 1.08);
  const broken = closed && closed[0] > talk;
  const closeX = right - (epoch.late.length ? 44 : 22);
  const talkEnd = closeX - (broken ? 64 : 0);
  const most = Math.max(1, announcements.length, survey.length + (expected ?? 0));
  const xOf = (at) => left + 8 + (at / talk) * (talkEnd - left - 8);
  const yOf = (count) => bottom - (count / most) * (bottom - top - 6);

  if (survey.length) {
    box(pen, "wash", left, yOf(survey.length), right - left, bottom - yOf(survey.length));
    label(pen, "survey", closeX - 8, bottom - 9, "right");
  }
  for (const count of ticks(most, 4)) {
    stroke(pen, "rule", [[left, yOf(count)], [right, yOf(count)]]);
    label(pen, number(count), left - 6, yOf(count), "right");
  }
  for (const at of ticks(talk, (talkEnd - left) / 80)) label(pen, duration(at), xOf(at), bottom + 16);
  const upright = (x, text) => {
    stroke(pen, "muted", [[x, top - 6], [x, bottom]]);
    label(pen, text, x, 9);
  };
  if (epoch.opened) upright(xOf(0), "opens");
  if (faultsBefore(epoch).length) faultMark(pen, xOf(0) + 28, 9);
  if (closed) upright(broken ? closeX : xOf(closed[0]), "closes");
  if (broken) label(pen, duration(closed[0]), closeX, bottom + 16);
  if (epoch.late.length) {
    mark(pen, State.ANNOUNCED, right - 14, (top + bottom) / 2, 6);
    label(pen, "late", right - 14, (top + bottom) / 2 + 16);
  }

  const spots = announcements.map(([at, place], index) => ({ place, x: xOf(at), y: yOf(index + 1) }));
  const steps = spots.flatMap(({ x, y }, index) => [[x, yOf(index)], [x, y]]);
  const level = yOf(spots.length);
  stroke(pen, "announced", [[xOf(0), bottom], ...steps, [talkEnd, level]], 1.5);
  if (broken) stroke(pen, "announced", [[talkEnd, level], [closeX, level]], 1.5, [2, 4]);
  const known = spots.filter(({ place }) => place >= 0);
  for (const { place, x, y } of known) {
    mark(pen, stateOf(epoch.cells[place]), x, y, 5);
    if (place === chosen) ring(pen, "ink", x, y, 9);
  }
  return (x, y) => nearest(known, x, y, 16);
}

const faultsBefore = (epoch) => run.faults.filter((fault) => fault.epoch === run.numbers[epoch.index]);

function namesOf(places) {
  const named = places.slice(0, MOST_NAMES).map((place) => element("bdi", {}, run.names[place] ?? "a stranger"));
  const rest = places.length - named.length;
  return [...named.flatMap((name) => [", ", name]).slice(1), rest ? ` and ${number(rest)} more` : ""];
}

/** Entries [time, place] grouped by their time as it is written. */
function together(entries, written) {
  const groups = new Map();
  for (const [at, place] of entries) {
    const when = written(at);
    if (!groups.has(when)) groups.set(when, []);
    groups.get(when).push(place);
  }
  return [...groups];
}

function describeTimeline(epoch) {
  const { announcements, closed, expected, survey, standing, unheard: lost = 0 } = epoch;
  const written = epoch.batched ? () => "" : duration;
  const heard = lost ? `, ${number(announcements.length)} heard` : "";
  const untimed = epoch.batched ? " It opened with others, and so has no times of its own: --in-flight 1 gives them." : "";
  const rounds = epoch.settings.inRounds ? ` in ${counted(epoch.rounds, "round")}` : "";
  const predicted = expected === null ? "" : `; ${epoch.settings.ownRule ? "your rule, as the sensors report it," : "the rule"} predicts ${number(expected)}`;
  const before = survey ? `${counted(survey.length, "survey message")}, then ` : "";
  const after = standing === undefined ? "" : ` The standing count is ${number(standing)}.`;
  byId("timeline-caption").textContent =
    `${before}${counted(announcements.length + lost, "announcement")}${rounds}${heard}${predicted}.${after}${untimed}`;

  const now = run.numbers[epoch.index];
  const events = run.faults
    .filter((fault) => (fault.epoch ?? 0) <= now)
    .map(({ epoch: at, spec, sensors }) => [
      at === null ? "throughout" : at === now ? "just before" : "earlier",
      element("b", {}, "Fault "),
      element("bdi", {}, spec),
      sensors && spec.includes("%") ? ` (${sensors})` : "",
    ]);
  events.push(epoch.opened ? [written(0), "The epoch opens"] : ["?", "The record lacks the opening"]);
  for (const stage of new Set(survey?.map((message) => message[2]))) {
    const messages = survey.filter((message) => message[2] === stage);
    const who = namesOf(messages.map(([, place]) => place));
    events.push([written(messages[0][0]), `${number(messages.length)} spoke in stage ${stage} of the survey: `, ...who]);
  }
  const waves = together(announcements, written);
  for (const [when, places] of waves.slice(0, MOST_EVENTS)) {
    events.push([when, `${number(places.length)} announced: `, ...namesOf(places)]);
  }
  const unlisted = waves.slice(MOST_EVENTS).flatMap(([, places]) => places);
  if (unlisted.length) events.push(["later", `${number(unlisted.length)} announced: `, ...namesOf(unlisted)]);
  if (!closed) events.push(["?", "The record lacks the close"]);
  else events.push([written(closed[0]), `The epoch closes${closed[1] === "deadline" ? " at its deadline" : ""}`]);
  for (const [when, places] of together(epoch.late, written).slice(0, MOST_EVENTS)) {
    events.push([when, "Too late: ", ...namesOf(places)]);
  }
  const unheard = [...epoch.cells.keys()].filter((place) => epoch.cells[place] & Bit.UNHEARD);
  if (unheard.length) events.push(["?", "Announced, but not heard in the epoch: ", ...namesOf(unheard)]);
  const row = ([when, ...what]) => element("tr", {}, element("th", {}, when), element("td", {}, ...what));
  byId("events").replaceChildren(...events.map(row));
}
