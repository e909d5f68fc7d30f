// Dragging, pinching, the wheel and taps on a view.

const TAP_PX = 6;

// `vertical` is 0 for a view that may move only sideways.
export function steer(canvas, camera, vertical, onChange, onTap) {
  const pointers = new Map();
  let travelPx = 0;

  function zoom(factor, [x, y]) {
    camera.zoom(factor, x - canvas.clientWidth / 2, vertical * (y - canvas.clientHeight / 2));
  }

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    travelPx = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
  });
  canvas.addEventListener("pointermove", (event) => {
    const from = pointers.get(event.pointerId);
    if (!from) return;
    const to = [event.offsetX, event.offsetY];
    const other = [...pointers.values()].find((place) => place !== from);
    pointers.set(event.pointerId, to);
    travelPx += Math.hypot(to[0] - from[0], to[1] - from[1]);
    if (travelPx < TAP_PX) return;
    if (other) {
      const apart = ([x, y]) => Math.max(Math.hypot(x - other[0], y - other[1]), 1);
      zoom(apart(to) / apart(from), other);
    } else {
      camera.pan(to[0] - from[0], vertical * (to[1] - from[1]));
    }
    onChange();
  });
  canvas.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelPx < TAP_PX) onTap(event.offsetX, event.offsetY);
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      zoom(Math.exp(-pixels / 500), [event.offsetX, event.offsetY]);
      onChange();
    },
    { passive: false },
  );
}
