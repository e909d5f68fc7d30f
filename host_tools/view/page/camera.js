// Which part of the room is seen. Both views share x, so that one lies under the other.

const SMALLEST_M = [3, 3, 1.5];
const TOOLS_PX = 16; // more room at the top, for the buttons
const PIXELS_PER_M = [0.005, 2000];

// The box around some points, as its lowest and highest corner. A point may lack z.
export function boxAround(points) {
  const box = { low: [Infinity, Infinity, 0], high: [-Infinity, -Infinity, 0] };
  for (const point of points) {
    point.forEach((value, axis) => {
      box.low[axis] = Math.min(box.low[axis], value);
      box.high[axis] = Math.max(box.high[axis], value);
    });
  }
  return points.length ? box : null;
}

export class Camera {
  #box = null; // only grows, so that the map keeps still
  #steered = false;
  #centre = [0, 0];
  #scale = 50;

  include(points) {
    this.#box = boxAround(this.#box ? [this.#box.low, this.#box.high, ...points] : points);
  }

  reset() {
    this.#box = null;
    this.#steered = false;
  }

  above(width, height) {
    if (!this.#steered) {
      const margin = Math.min(42, 0.11 * Math.min(width, height));
      const [x, y] = [this.#span(0), this.#span(1)];
      const scale = Math.min((width - 2 * margin) / x.size, (height - 2 * margin - TOOLS_PX) / y.size);
      this.#scale = clamp(scale, ...PIXELS_PER_M);
      this.#centre = [x.middle, y.middle + TOOLS_PX / 2 / this.#scale];
    }
    return new Projection(width, height, 1, this.#centre, [this.#scale, this.#scale]);
  }

  // Heights have a scale of their own, or a low room would be a thin line.
  side(width, height) {
    const z = this.#span(2);
    const [top, bottom] = height > 110 ? [40, 22] : [24, 14];
    const scale = Math.max(height - top - bottom, 10) / z.size;
    const centre = [this.#centre[0], z.middle + (top - bottom) / 2 / scale];
    return new Projection(width, height, 2, centre, [this.#scale, scale]);
  }

  pan(rightPx, downPx) {
    this.#steered = true;
    const [x, y] = this.#centre;
    this.#centre = [x - rightPx / this.#scale, y + downPx / this.#scale];
  }

  // About a point that is given in pixels from the view's middle.
  zoom(factor, rightPx, downPx) {
    this.pan(-rightPx, -downPx);
    this.#scale = clamp(this.#scale * factor, ...PIXELS_PER_M);
    this.pan(rightPx, downPx);
  }

  #span(axis) {
    const [low, high] = this.#box ? [this.#box.low[axis], this.#box.high[axis]] : [0, 3];
    return { middle: (low + high) / 2, size: Math.max(high - low, SMALLEST_M[axis]) };
  }
}

// From metres to a view's pixels. `up` is the axis of the site that points up the screen.
class Projection {
  constructor(width, height, up, centre, scale) {
    Object.assign(this, { width, height, up, centre, scale });
  }

  x(metres) {
    return this.width / 2 + (metres - this.centre[0]) * this.scale[0];
  }

  y(metres) {
    return this.height / 2 - (metres - this.centre[1]) * this.scale[1];
  }

  pixel(point) {
    return [this.x(point[0]), this.y(point[this.up])];
  }

  metres(x, y) {
    return [
      this.centre[0] + (x - this.width / 2) / this.scale[0],
      this.centre[1] - (y - this.height / 2) / this.scale[1],
    ];
  }
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}
