// A shared channel on the map: its links, its routes, its bus and each sensor's load. Also the sensors that lie.

// A link is weak if a frame and its acknowledgement both arrive less often than this.
const WEAK_BELOW = 0.5;
const CONDUCTS = { lie: ["L", "violation", "lies"], mute: ["M", "degraded", "mute"] };

/** A sensor's next hop in this epoch. It is undefined at the bus, and -1 with no route. */
const nextHop = (epoch, place) => epoch.detours?.[place] ?? run.network.parents[place];
const pairOf = (a, b) => run.network.pairs.find((pair) => pair[0] === Math.min(a, b) && pair[1] === Math.max(a, b));
const isWeak = ([, , there, back]) => there * back < WEAK_BELOW;
const isArranged = () => Boolean(run.network?.layout) && run.layout === run.network.layout;

/** The places from a sensor to the bus, or as far as its route goes. */
function routeOf(epoch, place) {
  const route = [];
  for (let at = place; at >= 0; at = nextHop(epoch, at)) route.push(at);
  return route;
}

/** Shows the controls that this run has a use for, and picks the layout that they ask for. */
function chooseLayout() {
  const { network } = run;
  byId("network-layers").hidden = !network;
  byId("show-links").parentNode.hidden = !network?.pairs.length;
  byId("by-links").parentNode.hidden = !(network?.layout && run.positions);
  run.layout = (byId("by-links").checked && network?.layout) || run.positions;
}

/** What goes under the sensors' marks. `room` is the distance between neighbours. */
function drawNetwork(pen, epoch, spotOf, room, chosen) {
  const spots = run.names.map((_, place) => spotOf(place));
  const line = (a, b, tone, width, weak) => stroke(pen, tone, [a, b].map((end) => [spots[end].x, spots[end].y]), width, weak ? [4, 3] : []);
  const served = new Uint32Array(spots.length);
  for (const place of epoch.roster) for (const hop of routeOf(epoch, place)) served[hop]++;
  const followed = new Set(chosen === null ? [] : routeOf(epoch, chosen));
  const senderOf = ([a, b]) => (nextHop(epoch, a) === b ? a : nextHop(epoch, b) === a ? b : null);
  const routed = run.network.pairs.filter((pair) => senderOf(pair) !== null);

  for (const pair of byId("show-links").checked ? run.network.pairs : []) {
    const isOwn = pair[0] === chosen || pair[1] === chosen;
    // Many links together must stay fainter than one route.
    pen.globalAlpha = isOwn ? 1 : clamp((2 * spots.length) / run.network.pairs.length, 0.12, 0.6);
    if (senderOf(pair) === null) line(pair[0], pair[1], isOwn ? "muted" : "silent", room < 24 ? 0.7 : 1, isWeak(pair));
  }
  pen.globalAlpha = 0.3;
  const most = largest(run.loads.map(([sent]) => sent), 1);
  for (const { place, x, y } of byId("show-loads").checked ? spots : []) {
    disc(pen, "interference", x, y, clamp(room * 0.7, 9, 24) * Math.sqrt((run.loads[place]?.[0] ?? 0) / most));
  }
  pen.globalAlpha = 1;
  for (const pair of routed) {
    const sender = senderOf(pair);
    const width = clamp(room / 30, 0.7, 1.2) + clamp(room / 8, 2, 3) * Math.sqrt((served[sender] - 1) / spots.length);
    line(pair[0], pair[1], followed.has(sender) ? "ink" : isWeak(pair) ? "violation" : "found", width + followed.has(sender), isWeak(pair));
  }
}

function disc(pen, tone, x, y, radius) {
  pen.fillStyle = colour(tone);
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

/** White letters on a small plate, centred on the point. */
function badge(pen, text, tone, x, y) {
  pen.save();
  pen.font = "bold 9px system-ui, sans-serif";
  const width = Math.max(11, pen.measureText(text).width + 6);
  box(pen, tone, x - width / 2, y - 5.5, width, 11);
  label(pen, text, x, y + 0.5, "center", "card");
  pen.restore();
}

/** What goes over a sensor's mark, whose radius is given. The bus's badge keeps clear of a name below. */
function drawRoles(pen, place, x, y, radius, hasName) {
  const conduct = CONDUCTS[run.conducts[place]];
  if (conduct) badge(pen, conduct[0], conduct[1], x + radius * 0.7 + 3, y - radius * 0.7 - 3);
  if (place !== run.network?.root) return;
  ring(pen, "ink", x, y, radius + 2, 1.5);
  badge(pen, "bus", "ink", hasName && conduct ? x - 10 : x, y + (hasName ? -1 : 1) * (radius + 8));
}

function networkLegend(epoch) {
  const conducts = Object.entries(CONDUCTS).flatMap(([kind, [letter, tone]]) => {
    const count = countOf(Object.values(run.conducts), (each) => each === kind);
    return count ? [tally((pen) => badge(pen, letter, tone, 8, 8), count, kind === "lie" ? "lying" : kind)] : [];
  });
  if (!run.network) return conducts;
  const { pairs } = run.network;
  const line = (...style) => (pen) => stroke(pen, style[0], [[0, 8], [16, 8]], ...style.slice(1));
  const isRouted = ([a, b]) => nextHop(epoch, a) === b || nextHop(epoch, b) === a;
  const others = byId("show-links").checked ? pairs.filter((pair) => !isRouted(pair)) : [];
  const paintLoad = (pen) => disc(Object.assign(pen, { globalAlpha: 0.4 }), "interference", 8, 8, 7.5);
  const most = largest(run.loads.map(([sent]) => sent), 0);
  const items = [
    pairs.length && [line("found", 2), "route, thicker for more sensors"],
    pairs.some((pair) => isRouted(pair) && isWeak(pair)) && [line("violation", 1.5, [4, 3]), "route on a weak link"],
    others.some((pair) => !isWeak(pair)) && [line("silent"), "link"],
    others.some(isWeak) && [line("silent", 1, [4, 3]), "weak link"],
    most && byId("show-loads").checked && [paintLoad, `load: up to ${counted(most, "transmission")} in the run`],
  ];
  return [...conducts, ...items.filter(Boolean).map((item) => legendItem(...item))];
}

function networkNotes() {
  const { pairs, leftOut } = run.network;
  return [
    !pairs.length && "All hear all, in one hop.",
    pairs.some(isWeak) && "A weak link works both ways less than half the time.",
    leftOut && `Too many to draw: ${counted(leftOut, "link")} off the usual routes.`,
  ].filter(Boolean);
}

function networkLines(epoch, place) {
  if (!run.network) return [];
  const [route, load] = [routeOf(epoch, place), run.loads[place]];
  const pair = route.length > 1 && pairOf(place, route[1]);
  const [up, down] = pair ? pair.slice(2).map((chance) => `${Math.round(100 * chance)}%`)[place === pair[0] ? "slice" : "reverse"]() : [];
  return [
    place === run.network.root && "the bus uses its radio",
    nextHop(epoch, place) < 0 && "no route to the bus",
    route.length > 1 && `${counted(route.length - 1, "hop")} to the bus, first to ${run.names[route[1]]}`,
    pair && `that link delivers ${up} up and ${down} down`,
    load && `in the run: ${number(load[0])} transmitted, ${number(load[1])} received`,
  ];
}
