// What the charts share: canvases, marks and labels.

const STATE_COLOURS = Object.keys(State).map((name) => name.toLowerCase().replace("_", "-"));
const palette = new Map();

function colour(name) {
  if (!palette.has(name)) {
    palette.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim());
  }
  return palette.get(name);
}

const channelsOf = (name) => colour(name).match(/\w\w/g).map((hex) => parseInt(hex, 16));

/** Text goes in as text nodes, never as markup. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A cleared canvas that is sharp on any screen, to be drawn on in CSS pixels. */
function penFor(canvas, height, width = canvas.clientWidth) {
  canvas.style.height = `${height}px`;
  canvas.width = Math.max(1, Math.round(width * devicePixelRatio));
  canvas.height = Math.max(1, Math.round(height * devicePixelRatio));
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return pen;
}

function box(pen, fill, x, y, width, height) {
  pen.fillStyle = colour(fill);
  pen.fillRect(x, y, width, height);
}

function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

function stroke(pen, tone, points, width = 1, dash = []) {
  trace(pen, points);
  pen.strokeStyle = colour(tone);
  pen.lineWidth = width;
  pen.setLineDash(dash);
  pen.stroke();
  pen.setLineDash([]);
}

function label(pen, text, x, y, align = "center", tone = "muted") {
  pen.textAlign = align;
  pen.fillStyle = colour(tone);
  pen.fillText(text, x, y);
}

/** Cut in the middle, since names tend to differ at their ends. */
function shortened(pen, text, width) {
  const characters = [...text];
  for (let kept = Math.min(characters.length, 60); kept > 2 && pen.measureText(text).width > width; kept--) {
    const half = Math.floor((kept - 1) / 2);
    text = `${characters.slice(0, half).join("")}…${characters.slice(half + 1 - kept).join("")}`;
  }
  return text;
}

/** Each state has a shape of its own, so that colour is never the only sign. */
function mark(pen, state, x, y, radius) {
  const tone = STATE_COLOURS[state];
  const weight = clamp(radius / 3, 0.8, 2.5);
  const at = (...corners) => corners.map(([across, down]) => [x + across * radius, y + down * radius]);
  pen.fillStyle = colour(tone);
  if (state === State.SILENT) {
    pen.beginPath();
    pen.arc(x, y, Math.max(0.6, radius * 0.3), 0, 2 * Math.PI);
    pen.fill();
  } else if (state === State.ANNOUNCED) {
    ring(pen, tone, x, y, radius * 0.68, weight);
  } else if (state === State.NO_READING) {
    stroke(pen, tone, at([-0.6, 0], [0.6, 0]), weight);
  } else if (state === State.ABSENT) {
    stroke(pen, tone, at([-0.6, -0.6], [0.6, 0.6], [0, 0], [-0.6, 0.6], [0.6, -0.6]), weight);
  } else if (state === State.MISSED) {
    stroke(pen, tone, at([0, -0.85], [0.85, 0], [0, 0.85], [-0.85, 0], [0, -0.85], [0.85, 0]), weight);
  } else {
    const triangle = state === State.OUTSIDE;
    trace(pen, triangle ? at([0, -1], [1, 0.8], [-1, 0.8]) : at([0, -1], [1, 0], [0, 1], [-1, 0]));
    pen.fill();
  }
}

function ring(pen, tone, x, y, radius, weight = 2) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.strokeStyle = colour(tone);
  pen.lineWidth = weight;
  pen.stroke();
}

function legendItem(paint, ...text) {
  const swatch = element("canvas", { ariaHidden: "true" });
  paint(penFor(swatch, 16, 16));
  return element("li", {}, swatch, ...text);
}

/** Round values from 0 to `most`: about `wanted` of them, and all whole. */
function ticks(most, wanted) {
  const rough = Math.max(1, most / Math.max(wanted, 1));
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  return Array.from({ length: Math.floor(most / step) + 1 }, (_, i) => i * step);
}

/** Of spots {x, y, place}, the one nearest to a point, if any is within reach. */
function nearest(spots, x, y, reach) {
  let found = null;
  for (const spot of spots) {
    const distance = Math.hypot(spot.x - x, spot.y - y);
    if (distance <= reach) [found, reach] = [spot, distance];
  }
  return found;
}

const chartHeight = (canvas) => Math.round(clamp(canvas.clientWidth * 0.72, 280, 420));
