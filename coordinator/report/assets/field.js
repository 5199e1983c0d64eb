// The map of the field, or a grid of names where there are no positions.

const MOST_NAMED = 400;

/** Every chart draws itself, and returns a function that says what lies at a point. */
function drawField(canvas, epoch, chosen) {
  const pen = penFor(canvas, chartHeight(canvas));
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const { spots, across, down, named } = run.layout ? onMap(width, height) : inGrid(pen, width, height);
  const stateOf = (spot) => epoch.cells[spot.place] & Bit.STATE;
  for (const { place, x, y, size } of spots) {
    const near = epoch.cells[place] & Bit.NEAR;
    const [w, h] = [across * size - (named ? 3 : 0), down * size - (named ? 3 : 0)];
    if (near || named) box(pen, near ? "near" : "wash", x - w / 2, y - h / 2, w, h);
  }
  for (const spot of [...spots].sort((a, b) => stateOf(a) - stateOf(b))) {
    const { place, x, y, size } = spot;
    const state = stateOf(spot);
    if (named) {
      mark(pen, state, x - across / 2 + 11, y, 6.5);
      const name = shortened(pen, run.names[place], across - 24);
      label(pen, name, x - across / 2 + 21, y + 1, "left", state ? "ink" : "muted");
    } else {
      mark(pen, state, x, y, clamp(across * size * 0.44, state ? 2.5 : 1, 12));
    }
  }
  if (chosen !== null) {
    const { x, y, size } = spots[chosen];
    const [w, h] = [Math.max(across * size, 12), Math.max(down * size, 12)];
    pen.strokeStyle = colour("ink");
    pen.lineWidth = 2;
    pen.strokeRect(x - w / 2 + 1, y - h / 2 + 1, w - 2, h - 2);
  }
  describeField(epoch);
  return (x, y) => nearest(spots, x, y, Math.max(12, Math.hypot(across, down) / 2));
}

function onMap(width, height) {
  const { points, sizes } = run.layout;
  const [right, bottom] = [0, 1].map((axis) => largest(points.map((point) => point[axis]), 0));
  const unit = Math.min((width - 8) / (right + 1.5), (height - 8) / (bottom + 1.5));
  const spots = points.map(([x, y], place) => ({
    place,
    x: width / 2 + (x - right / 2) * unit,
    y: height / 2 + (y - bottom / 2) * unit,
    size: sizes[place],
  }));
  const side = clamp(unit, 2, 56);
  return { spots, across: side, down: side, named: false };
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
  const spots = run.names.map((_, place) => ({
    place,
    x: width / 2 + ((place % columns) - (columns - 1) / 2) * across,
    y: height / 2 + (Math.floor(place / columns) - (rows - 1) / 2) * down,
    size: 1,
  }));
  return { spots, across, down, named };
}

function describeField({ cells }) {
  const always = [State.SILENT, State.ANNOUNCED, ...(run.reports ? [State.DETECTED] : [])];
  const entry = (paint, count, text) => legendItem(paint, element("b", {}, number(count)), ` ${text}`);
  const items = Object.values(State).flatMap((state) => {
    const count = countOf(cells, (cell) => (cell & Bit.STATE) === state);
    const paint = (pen) => mark(pen, state, 8, 8, 7.5);
    return count || always.includes(state) ? [entry(paint, count, stateLabel(state))] : [];
  });
  if (run.truth) {
    const near = countOf(cells, (cell) => cell & Bit.NEAR);
    items.push(entry((pen) => box(pen, "near", 0, 0, 16, 16), near, "truly near an object"));
  }
  byId("legend").replaceChildren(...items);

  const notes = [run.layout ? "Each sensor where it stands." : "No positions to map, so in roster order."];
  if (run.layout?.sizes.some((size) => size < 1)) notes.push("Those at one position are drawn side by side.");
  if (run.layout?.unplaced) notes.push(`Under the field: ${number(run.layout.unplaced)} with no position.`);
  if (run.sensors > sensorCount) notes.push(`${number(run.sensors - sensorCount)} never joined.`);
  notes.push(run.reports ? "Click one to follow it." : "Reports were off, so decisions are unknown.");
  byId("field-caption").textContent = notes.join(" ");
}
