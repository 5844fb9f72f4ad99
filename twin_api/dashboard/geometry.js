// Points, and the marks that stand for vehicles.

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

export function circle(path, x, y, radius) {
  path.moveTo(x + radius, y);
  path.arc(x, y, radius, 0, 2 * Math.PI);
}

export function cross(path, x, y, size) {
  for (const slope of [-1, 1]) {
    path.moveTo(x - size, y - slope * size);
    path.lineTo(x + size, y + slope * size);
  }
}

export const SHAPES = {
  idle: (path, x, y, size) => circle(path, x, y, 0.62 * size),
  mec: circle,
  local: (path, x, y, size) => path.rect(x - 0.9 * size, y - 0.9 * size, 1.8 * size, 1.8 * size),
  cloud: (path, x, y, size) => {
    path.moveTo(x, y - 1.3 * size);
    path.lineTo(x + 1.25 * size, y + size);
    path.lineTo(x - 1.25 * size, y + size);
    path.closePath();
  },
};
