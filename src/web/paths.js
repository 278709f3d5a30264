// Fences and counts as canvas paths, each built once, in map units from an origin of its own.

/** @import {Counts, Fence} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { WORLD, project, wrap } from "./camera.js";

export const HEAT_LEVELS = 16;

/**
 * @template {object} Key, Made
 * @param {(key: Key) => Made} make
 * @returns {(key: Key) => Made}
 */
function remembered(make) {
  const made = new WeakMap();
  return (key) => made.get(key) ?? made.set(key, make(key)).get(key);
}

export const outlineOf = remembered((/** @type {Fence} */ { geometry }) => {
  const rings = geometry.type === "Polygon" ? geometry.coordinates : geometry.coordinates.flat();
  const path = new Path2D();
  /** @type {Point | undefined} */
  let origin;
  for (const ring of rings) {
    const points = ring.map(([lon, lat]) => project({ lat, lon }));
    const [left, top] = (origin ??= points[0]);
    // The parts of a fence on the antimeridian belong side by side.
    const shift = wrap(points[0][0] - left, WORLD) - points[0][0];
    points.forEach(([x, y], place) => (place ? path.lineTo(x + shift, y - top) : path.moveTo(x + shift, y - top)));
    path.closePath();
  }
  return { origin: origin ?? project({ lat: 0, lon: 0 }), path };
});

/** A catchment's devices or a site's stops. Levels go by the square root, so that quiet streets still show. */
export const heatOf = remembered((/** @type {Counts} */ { counts, stops = counts, bbox }) => {
  const peak = peakOf(stops);
  return { ...cellsByLevel(stops, bbox, (count) => Math.sqrt((count - 1) / Math.max(peak - 1, 4))), peak };
});

/** A site's through traffic. It is estimated from a sample, so it is smoothed until it reads as streets. */
export const passingOf = remembered((/** @type {Counts} */ { passing = [], bbox }) => {
  const smooth = passing.map((cells, row) => cells.map((_, column) => sumAround(passing, row, column)));
  const peak = peakOf(smooth);
  return { ...cellsByLevel(smooth, bbox, (count) => Math.sqrt(count / peak)), peak };
});

/** @param {number[][]} matrix */
const peakOf = (matrix) => Math.max(0, ...matrix.map((row) => Math.max(...row)));

/** @type {(matrix: number[][], row: number, column: number) => number} The nearer cells weigh more. */
function sumAround(matrix, row, column) {
  let sum = 0;
  for (const down of [-1, 0, 1]) {
    for (const right of [-1, 0, 1]) {
      sum += (matrix[row + down]?.[column + right] ?? 0) / 2 ** (Math.abs(down) + Math.abs(right));
    }
  }
  return sum;
}

/**
 * One path for each level.
 * @param {number[][]} matrix
 * @param {number[]} bbox
 * @param {(count: number) => number} strengthOf From 0 to 1.
 */
function cellsByLevel(matrix, [west, south, east, north], strengthOf) {
  const origin = project({ lat: north, lon: west });
  const width = ((east - west) / 360 / matrix.length) * WORLD;
  const levels = Array.from({ length: HEAT_LEVELS }, () => new Path2D());
  /** @param {number} row */
  const topOf = (row) => project({ lat: north - ((north - south) * row) / matrix.length, lon: 0 })[1] - origin[1];
  const gap = width * 0.06;
  matrix.forEach((cells, row) => {
    const [top, bottom] = [topOf(row), topOf(row + 1)];
    cells.forEach((count, column) => {
      if (count === 0) return;
      const level = Math.round(strengthOf(count) * (HEAT_LEVELS - 1));
      levels[level].rect(column * width + gap, top + gap, width - 2 * gap, bottom - top - 2 * gap);
    });
  });
  return { origin, levels };
}
