// Zooming and panning the map, by mouse, touch and keyboard.

const ZOOM_STEP = 2;
const DRAG_AFTER_PX = 4;
// The middle of the view, as a share of the unzoomed picture's width and height, so that it outlasts a resize.
const camera = { zoom: 1, x: 0.5, y: 0.5, mostZoom: 1, dragged: false };

/** From a point of the unzoomed picture to one of the canvas. */
function throughCamera(x, y, width, height) {
  return [width / 2 + (x - camera.x * width) * camera.zoom, height / 2 + (y - camera.y * height) * camera.zoom];
}

/** Moves the picture by some pixels, but never so far that the view leaves it. */
function pan(canvas, across, down) {
  const half = 0.5 / camera.zoom;
  camera.x = clamp(camera.x - across / camera.zoom / canvas.clientWidth, half, 1 - half);
  camera.y = clamp(camera.y - down / camera.zoom / canvas.clientHeight, half, 1 - half);
}

/** What lies at the point stays there. */
function zoomAt(canvas, factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const before = camera.zoom;
  camera.zoom = clamp(before * factor, 1, camera.mostZoom);
  const growth = camera.zoom / before - 1;
  pan(canvas, (canvas.clientWidth / 2 - x) * growth, (canvas.clientHeight / 2 - y) * growth);
}

function steerCamera(canvas, redraw) {
  const pointers = new Map();
  const spotOf = ({ clientX, clientY }) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [clientX - left, clientY - top];
  };
  // The middle of the pointers that are down, and how far apart they are.
  const grip = () => {
    const [one, other = one] = pointers.values();
    return [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2, Math.hypot(one[0] - other[0], one[1] - other[1])];
  };
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    pointers.set(event.pointerId, spotOf(event));
    canvas.setPointerCapture(event.pointerId);
    camera.dragged = pointers.size > 1;
  });
  canvas.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), spotOf(event)];
    if (!from || !(camera.dragged ||= Math.hypot(to[0] - from[0], to[1] - from[1]) > DRAG_AFTER_PX)) return;
    const before = grip();
    pointers.set(event.pointerId, to);
    const [x, y, spread] = grip();
    if (spread && before[2]) zoomAt(canvas, spread / before[2], before[0], before[1]);
    pan(canvas, x - before[0], y - before[1]);
    redraw();
  });
  for (const end of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(end, (event) => pointers.delete(event.pointerId));
  }
  // A plain wheel scrolls the page past the map, until the map is clicked. A trackpad's pinch sets ctrlKey.
  const onWheel = (event) => {
    if (!event.ctrlKey && !event.metaKey && document.activeElement !== canvas) return;
    if (!event.ctrlKey && event.deltaY > 0 && camera.zoom === 1) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoomAt(canvas, 2 ** clamp(-pixels / (event.ctrlKey ? 100 : 200), -1, 1), ...spotOf(event));
    redraw();
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  const zoomBy = (factor, spot = []) => {
    zoomAt(canvas, factor, ...spot);
    redraw();
  };
  canvas.ondblclick = (event) => zoomBy(ZOOM_STEP, spotOf(event));
  const zooms = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 0 };
  const pans = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
  canvas.onkeydown = (event) => {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || !(key in zooms || (key in pans && camera.zoom > 1))) return;
    event.preventDefault();
    if (key in pans) pan(canvas, ...pans[key].map((way) => (way * canvas.clientHeight) / 5));
    zoomBy(zooms[key] ?? 1);
  };
  for (const [id, key] of [["map-in", "+"], ["map-out", "-"], ["map-fit", "0"]]) {
    byId(id).onclick = () => zoomBy(zooms[key]);
  }
}

function describeCamera(canvas) {
  canvas.classList.toggle("zoomed", camera.zoom > 1);
  byId("map-in").ariaDisabled = camera.zoom >= camera.mostZoom;
  byId("map-out").ariaDisabled = byId("map-fit").ariaDisabled = camera.zoom === 1;
}
