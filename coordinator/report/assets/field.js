// The map of the field, or a grid of names where there are no positions.

const MOST_NAMED = 400;
// A sensor with this many pixels to itself shows its name, and the zoom stops at twice that.
const NAMED_FROM_PX = 70;

/** Every chart draws itself, and returns a function that says what lies at a point. */
function drawField(canvas, epoch, chosen) {
  const pen = penFor(canvas, chartHeight(canvas));
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const plan = run.layout ? onMap(width, height) : inGrid(pen, width, height);
  const { named } = plan;
  camera.mostZoom = Math.max(4, (2 * NAMED_FROM_PX) / plan.pitch);
  const across = named ? plan.across * camera.zoom : clamp(plan.across * camera.zoom, 2, 56 * camera.zoom);
  const down = named ? plan.down * camera.zoom : across;
  const spotOf = (place) => {
    const [x, y] = throughCamera(...plan.points[place], width, height);
    return { place, x, y, size: run.layout?.sizes[place] ?? 1 };
  };
  if (chosen !== null && chosen !== camera.followed) bringIntoView(canvas, spotOf(chosen));
  camera.followed = chosen;
  const margin = run.scenes ? PATCH_REACH * plan.across * camera.zoom : across;
  const spots = epoch.roster
    .map(spotOf)
    .filter(({ x, y }) => x > -margin && x < width + margin && y > -margin && y < height + margin);
  const stateAt = (spot) => stateOf(epoch.cells[spot.place]);
  const onCanvas = (point) => throughCamera(...plan.pointOf(point), width, height);
  const surveyed = run.scenes && run.layout && !isArranged();

  if (surveyed) drawInterference(pen, epoch, spots, onCanvas);
  for (const { place, x, y, size } of spots) {
    const near = epoch.cells[place] & Bit.NEAR;
    const [w, h] = [across * size - (named ? 3 : 0), down * size - (named ? 3 : 0)];
    if (near || named) box(pen, near ? "near" : "wash", x - w / 2, y - h / 2, w, h);
  }
  if (run.network) drawNetwork(pen, epoch, spotOf, across, chosen);
  // Marks are smaller among routes, so that those show between them.
  const share = run.network?.pairs.length ? 0.3 : 0.44;
  const radiusOf = (spot) => (named ? 6.5 : clamp(across * spot.size * share, stateAt(spot) ? 2.5 : 1, 12));
  for (const spot of [...spots].sort((a, b) => stateAt(a) - stateAt(b))) {
    const { place, x, y, size } = spot;
    const state = stateAt(spot);
    const name = (room) => shortened(pen, run.names[place], room);
    if (named) {
      mark(pen, state, x - across / 2 + 11, y, 6.5);
      label(pen, name(across - 24), x - across / 2 + 21, y + 1, "left", state ? "ink" : "muted");
    } else {
      mark(pen, state, x, y, radiusOf(spot));
      const room = plan.across * camera.zoom * size;
      if (room >= NAMED_FROM_PX) label(pen, name(room - 6), x, y + 22);
      // Where the map follows the links, only its name tells which sensor is which.
      else if (isArranged() && place !== run.network.root && room >= Math.max(20, pen.measureText(run.names[place]).width)) {
        Object.assign(pen, { textAlign: "center", strokeStyle: colour("card"), lineWidth: 2.5, font: "10px system-ui, sans-serif" });
        const below = y + radiusOf(spot) * (state ? 1 : 0.4) + 6;
        pen.strokeText(run.names[place], x, below);
        label(pen, run.names[place], x, below);
      }
    }
  }
  for (const spot of spots) {
    const hasName = plan.across * camera.zoom * spot.size >= NAMED_FROM_PX;
    drawRoles(pen, spot.place, spot.x - (named ? across / 2 - 11 : 0), spot.y, radiusOf(spot), hasName);
  }
  const objects = surveyed ? drawObjects(pen, epoch, onCanvas, plan.across * camera.zoom) : [];
  if (chosen !== null) {
    const { x, y, size } = spotOf(chosen);
    const [w, h] = [across, down].map((side) => (named ? side : clamp(side * size, 12, 32)));
    pen.strokeStyle = colour("ink");
    pen.lineWidth = 2;
    pen.strokeRect(x - w / 2 + 1, y - h / 2 + 1, w - 2, h - 2);
  }
  if (run.layout && !isArranged() && camera.zoom > 1) drawScale(pen, (plan.across * camera.zoom) / run.layout.unit, height);
  describeCamera(canvas);
  describeField(epoch);
  const reach = Math.max(12, Math.hypot(across, down) / 2);
  // An object can stand on a sensor, and the sensor's own mark is the one that can be clicked.
  return (x, y) => nearest([nearest(objects, x, y, 8), nearest(spots, x, y, reach)].filter(Boolean), x, y, reach);
}

function bringIntoView(canvas, { x, y }) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  if (x < 0 || x > width || y < 0 || y > height) pan(canvas, width / 2 - x, height / 2 - y);
}

/** A bar of a round length, in the units of the user's positions. */
function drawScale(pen, pixelsPerLength, height) {
  const decade = 10 ** Math.floor(Math.log10(100 / pixelsPerLength));
  const length = decade * [5, 2, 1].find((factor) => factor * decade * pixelsPerLength <= 100);
  if (!Number.isFinite(length)) return;
  const [text, right, y] = [String(Number(length.toPrecision(1))), 6 + length * pixelsPerLength, height - 8];
  box(pen, "card", 0, y - 12, right + 12 + pen.measureText(text).width, 20);
  stroke(pen, "ink", [[6, y - 5], [6, y], [right, y], [right, y - 5]]);
  label(pen, text, right + 6, y - 2, "left", "ink");
}

/** A plan of the unzoomed picture: each sensor's point, the room for one, and the least between two. */
function onMap(width, height) {
  const { points, sizes } = run.layout;
  const [right, bottom] = [0, 1].map((axis) => largest(points.map((point) => point[axis]), 0));
  const unit = Math.min(Math.max(width - 8, 1) / (right + 1.5), (height - 8) / (bottom + 1.5));
  const pointOf = ([x, y]) => [width / 2 + (x - right / 2) * unit, height / 2 + (y - bottom / 2) * unit];
  const pitch = unit * sizes.reduce((a, b) => Math.min(a, b));
  return { points: points.map(pointOf), pointOf, across: unit, down: unit, pitch, named: false };
}

function inGrid(pen, width, height) {
  const longest = largest(run.names.slice(0, MOST_NAMED).map((name) => pen.measureText(name).width), 0);
  const fewestColumns = Math.ceil(sensorCount / Math.floor(height / 20));
  const named = sensorCount <= MOST_NAMED && width / fewestColumns >= Math.min(longest, 40) + 25;
  const roomy = Math.min(Math.floor(width / (Math.min(longest, 150) + 30)), Math.ceil(Math.sqrt(sensorCount)));
  const columns = named ? Math.max(fewestColumns, roomy) : Math.ceil(Math.sqrt((sensorCount * width) / height));
  const rows = Math.ceil(sensorCount / columns);
  const down = Math.min(height / rows, named ? 48 : width / columns);
  const across = named ? Math.min(width / columns, 220) : down;
  const points = run.names.map((_, place) => [
    width / 2 + ((place % columns) - (columns - 1) / 2) * across,
    height / 2 + (Math.floor(place / columns) - (rows - 1) / 2) * down,
  ]);
  return { points, across, down, pitch: across, named };
}

const tally = (paint, count, text) => legendItem(paint, element("b", {}, number(count)), ` ${text}`);

function describeField(epoch) {
  const { cells, roster, settings: { reports, sensors } } = epoch;
  const always = [State.SILENT, State.ANNOUNCED, ...(reports ? [State.DETECTED] : [])];
  const items = Object.values(State).flatMap((state) => {
    const count = countOf(cells, (cell) => stateOf(cell) === state);
    const paint = (pen) => mark(pen, state, 8, 8, 7.5);
    return count || always.includes(state) ? [tally(paint, count, stateLabel(state, reports))] : [];
  });
  if (run.truth) {
    const near = countOf(cells, (cell) => cell & Bit.NEAR);
    items.push(tally((pen) => box(pen, "near", 0, 0, 16, 16), near, "truly near an object"));
  }
  byId("legend").replaceChildren(...items, ...networkLegend(epoch), ...(run.layout && !isArranged() ? objectLegend(epoch) : []));

  const notes = [run.layout ? "Each sensor where it stands." : "No positions to map, so in roster order."];
  if (isArranged()) notes[0] = "Arranged by the links, so that those who hear each other stand together.";
  if (run.layout?.sizes.some((size) => size < 1)) notes.push("Those at one position are drawn side by side.");
  if (run.layout?.unplaced) notes.push(`Under the field: ${number(run.layout.unplaced)} with no position.`);
  if (sensors > roster.length) notes.push(`${number(sensors - roster.length)} had not joined.`);
  notes.push(reports ? "Click one to follow it." : "Reports were off, so decisions are unknown.");
  if (run.network) notes.push(...networkNotes());
  byId("field-caption").textContent = notes.join(" ");
}
