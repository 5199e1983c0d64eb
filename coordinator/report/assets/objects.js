// What a survey found, drawn on the map: the interference under the sensors, and the objects over them.

const TRAIL_EPOCHS = 15;
// Two objects that appear near each other in turn are often joined by chance, so shorter tracks are not drawn.
const FEWEST_SIGHTINGS = 4;
// A sensor's patch reaches this many of the usual distances between neighbours.
const PATCH_REACH = 3;
// The patches outlast a live page's updates, for as long as the layout does.
let patches = {};

/** The objects found and the true ones, each null or a list of [x, y, uncertainty, track]. */
function sceneAt(index) {
  const [found, real] = run.scenes?.[index] ?? [null, null];
  return { found, real };
}

/** For each sensor, the corners of the ground that is nearer to it than to any other. */
function patchesOf(points) {
  const key = JSON.stringify(points);
  if (patches.key === key) return patches.corners;
  const [right, bottom] = [0, 1].map((axis) => largest(points.map((point) => point[axis]), 0) + 0.5);
  const corners = points.map(([x, y]) => {
    const [x0, x1] = [Math.max(x - PATCH_REACH, -0.5), Math.min(x + PATCH_REACH, right)];
    const [y0, y1] = [Math.max(y - PATCH_REACH, -0.5), Math.min(y + PATCH_REACH, bottom)];
    return points
      .filter((other) => Math.abs(other[0] - x) < 3 * PATCH_REACH && Math.abs(other[1] - y) < 3 * PATCH_REACH)
      .reduce((patch, other) => nearerPart(patch, [x, y], other), [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]);
  });
  patches = { key, corners };
  return corners;
}

/** The part of a convex polygon that is no further from `own` than from `other`. */
function nearerPart(polygon, own, other) {
  const [across, down] = [other[0] - own[0], other[1] - own[1]];
  const beyond = polygon.map(([x, y]) => (x - own[0] - across / 2) * across + (y - own[1] - down / 2) * down);
  if (beyond.every((distance) => distance <= 0)) return polygon;
  return polygon.flatMap((corner, i) => {
    const next = (i + 1) % polygon.length;
    const kept = beyond[i] <= 0 ? [corner] : [];
    if (beyond[i] * beyond[next] >= 0) return kept;
    const share = beyond[i] / (beyond[i] - beyond[next]);
    return [...kept, corner.map((value, axis) => value + share * (polygon[next][axis] - value))];
  });
}

/** One scale serves the whole run, and is at least one standard deviation long. */
const interferenceScale = () => Math.max(run.mostInterference, STEPS_A_DEVIATION);
const deviations = (steps) => `${Number((steps / STEPS_A_DEVIATION).toFixed(2))} σ`;

function shade(share) {
  const [from, to] = [channelsOf("card"), channelsOf("interference")];
  return `rgb(${from.map((value, i) => Math.round(value + share * (to[i] - value)))})`;
}

/** `onCanvas` takes a point of the layout. */
function drawInterference(pen, epoch, spots, onCanvas) {
  if (!epoch.interference || !byId("show-interference").checked) return;
  const corners = patchesOf(run.layout.points);
  pen.lineWidth = 1;
  for (const { place } of spots) {
    trace(pen, corners[place].map(onCanvas));
    pen.closePath();
    // The outline closes the seam between two patches.
    pen.fillStyle = pen.strokeStyle = shade(epoch.interference[place] / interferenceScale());
    pen.fill();
    pen.stroke();
  }
}

/** The latest places of each track that reaches this epoch, oldest first. */
function trailsAt(index, kind) {
  const trails = new Map(sceneAt(index)[kind]?.map(([, , , track]) => [track, []]));
  for (let earlier = Math.max(0, index - TRAIL_EPOCHS); earlier <= index; earlier++) {
    for (const sighting of sceneAt(earlier)[kind] ?? []) trails.get(sighting[3])?.push(sighting);
  }
  return [...trails.values()].filter((trail) => trail.length >= FEWEST_SIGHTINGS);
}

/** The older a step, the fainter. */
function drawTrail(pen, points, tone, width, dash) {
  for (let step = 1; step < points.length; step++) {
    pen.globalAlpha = 1 - (0.85 * (points.length - 1 - step)) / TRAIL_EPOCHS;
    stroke(pen, tone, points.slice(step - 1, step + 1), width, dash);
  }
  pen.globalAlpha = 1;
}

function foundMark(pen, x, y, radius) {
  const square = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1], [1, -1]].map(([a, b]) => [x + a * radius, y + b * radius]);
  stroke(pen, "card", square, 4);
  stroke(pen, "found", square, 2);
}

function trueMark(pen, x, y, radius) {
  stroke(pen, "ink", [[x - radius, y], [x + radius, y], [x, y], [x, y - radius], [x, y + radius]], 1.5);
}

function uncertaintyMark(pen, x, y, radius) {
  ring(pen, "found", x, y, radius, 1);
  pen.globalAlpha = 0.18;
  pen.fillStyle = colour("found");
  pen.fill();
  pen.globalAlpha = 1;
}

/** Returns a spot for each object, with what to say of it. `unit` is the layout's, in pixels. */
function drawObjects(pen, epoch, onCanvas, unit) {
  const { origin, unit: length } = run.layout;
  const pointOf = ([x, y]) => onCanvas([(x - origin[0]) / length, (origin[1] - y) / length]);
  const { found, real } = sceneAt(epoch.index);
  const radius = clamp(unit * 0.3, 4, 8);
  if (byId("show-tracks").checked) {
    for (const trail of trailsAt(epoch.index, "found")) drawTrail(pen, trail.map(pointOf), "found", 2);
    for (const trail of trailsAt(epoch.index, "real")) drawTrail(pen, trail.map(pointOf), "ink", 1, [3, 3]);
  }
  const spots = [];
  for (const sighting of real ?? []) {
    const [x, y] = pointOf(sighting);
    spots.push({ x, y, lines: ["True object", `at ${sighting[0]}, ${sighting[1]}`] });
  }
  const trueSpots = [...spots];
  for (const sighting of found ?? []) {
    const [[x, y], [, , uncertainty, track]] = [pointOf(sighting), sighting];
    uncertaintyMark(pen, x, y, (uncertainty / length) * unit);
    foundMark(pen, x, y, radius);
    const lines = [`Object found, track ${number(track)}`, `at ${sighting[0]}, ${sighting[1]}, to within ${uncertainty}`];
    spots.push({ x, y, lines: [...lines, real?.length && `nearest true object: ${distanceToNearest(sighting, real)} away`] });
  }
  for (const { x, y } of trueSpots) trueMark(pen, x, y, radius - 0.5);
  return spots;
}

function distanceToNearest([x, y], others) {
  return Number(Math.min(...others.map((other) => Math.hypot(other[0] - x, other[1] - y))).toPrecision(2));
}

function objectLegend(epoch) {
  const { found, real } = sceneAt(epoch.index);
  const paintScale = (pen) => {
    for (let x = 0; x < 16; x++) {
      pen.fillStyle = shade((x + 1) / 16);
      pen.fillRect(x, 0, 1, 16);
    }
  };
  return [
    found && tally((pen) => foundMark(pen, 8, 8, 5), found.length, found.length === 1 ? "object found" : "objects found"),
    found && legendItem((pen) => uncertaintyMark(pen, 8, 8, 7), "uncertainty"),
    real && tally((pen) => trueMark(pen, 8, 8, 5), real.length, real.length === 1 ? "true object" : "true objects"),
    epoch.interference && legendItem(paintScale, `interference, 0 to ${deviations(interferenceScale())}`),
  ].filter(Boolean);
}

/** The same as a table, for a keyboard or a screen reader. */
function listObjects(epoch) {
  byId("survey").hidden = !run.scenes;
  byId("layers").hidden = !(run.scenes && run.layout);
  const { found, real } = sceneAt(epoch.index);
  const row = (sighting) => {
    const [x, y, uncertainty, track] = sighting;
    const texts = [number(track), x, y, uncertainty, ...(real?.length ? [distanceToNearest(sighting, real)] : [])];
    return element("tr", {}, ...texts.map((text) => element("td", { className: "n" }, text)));
  };
  byId("objects").replaceChildren(...[...(found ?? [])].sort((a, b) => a[3] - b[3]).map(row));
  byId("error-column").hidden = !real?.length;
  const truly = real ? `, where there ${real.length === 1 ? "is" : "are"} truly ${number(real.length)}` : "";
  byId("objects-caption").textContent = found
    ? `The survey found ${counted(found.length, "object")}${truly}.`
    : "The record has no whole survey of this epoch.";
}
