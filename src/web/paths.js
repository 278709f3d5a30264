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

/** One path for each level of heat. Levels go by the square root, so that quiet streets still show. */
export const heatOf = remembered((/** @type {Counts} */ { counts, bbox: [west, south, east, north] }) => {
  const origin = project({ lat: north, lon: west });
  const width = ((east - west) / 360 / counts.length) * WORLD;
  const peak = Math.max(...counts.map((row) => Math.max(...row)));
  const levels = Array.from({ length: HEAT_LEVELS }, () => new Path2D());
  /** @param {number} row */
  const topOf = (row) => project({ lat: north - ((north - south) * row) / counts.length, lon: 0 })[1] - origin[1];
  const gap = width * 0.06;
  counts.forEach((cells, row) => {
    const [top, bottom] = [topOf(row), topOf(row + 1)];
    cells.forEach((users, column) => {
      if (users === 0) return;
      const level = Math.round(Math.sqrt((users - 1) / Math.max(peak - 1, 4)) * (HEAT_LEVELS - 1));
      levels[level].rect(column * width + gap, top + gap, width - 2 * gap, bottom - top - 2 * gap);
    });
  });
  return { origin, levels, peak };
});
