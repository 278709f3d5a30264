// Devices on the map. The daemon groups them, so there are never more than a few thousand dots.

/** @import {Dot} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { camera } from "./camera.js";
import { distance } from "./gestures.js";
import { state } from "./state.js";

const MOST_NAMES = 25;
const NAME_LETTERS = 20;
/** With more dots than this, they are drawn small and square, which is far cheaper. */
const MOST_ROUND = 600;
const PICK_PX = 9;

/** @typedef {{visiting: string, outside: string, ground: string, text: string, font: string}} Inks */

/** @type {(pen: CanvasRenderingContext2D, inks: Inks) => void} */
export function drawDevices(pen, inks) {
  const placed = state.dots.map((dot) => ({ dot, pixel: camera.toScreen(dot) }));
  const seen = placed.filter(({ pixel: [x, y] }) => x > 0 && y > 0 && x < camera.width && y < camera.height);
  for (const isVisiting of [false, true]) {
    Object.assign(pen, { fillStyle: isVisiting ? inks.visiting : inks.outside, strokeStyle: inks.ground, lineWidth: 2 });
    for (const { dot, pixel } of seen.filter(({ dot }) => 2 * dot.visiting > dot.devices === isVisiting)) {
      const growth = Math.log10(dot.devices);
      if (seen.length > MOST_ROUND) {
        const side = 3 + 2 * growth;
        pen.fillRect(pixel[0] - side / 2, pixel[1] - side / 2, side, side);
        continue;
      }
      pen.beginPath();
      pen.arc(...pixel, 3.5 + 2 * growth, 0, 2 * Math.PI);
      pen.stroke();
      pen.fill();
    }
  }
  if (seen.length <= MOST_NAMES) drawNames(pen, seen, inks);
}

/** @type {(pen: CanvasRenderingContext2D, seen: {dot: Dot, pixel: Point}[], inks: Inks) => void} */
function drawNames(pen, seen, inks) {
  Object.assign(pen, { font: `11px ${inks.font}`, textAlign: "left", textBaseline: "middle" });
  Object.assign(pen, { fillStyle: inks.text, strokeStyle: inks.ground, lineWidth: 3, lineJoin: "round" });
  /** @type {Point[]} */
  const taken = [];
  for (const { dot, pixel } of seen) {
    const [x, y] = pixel;
    if (taken.some(([left, top]) => Math.abs(left - x) < 70 && Math.abs(top - y) < 13)) continue;
    taken.push(pixel);
    const name = dot.devices > 1 ? `${dot.devices} devices` : [...dot.id].slice(0, NAME_LETTERS).join("");
    pen.strokeText(name, x + 11, y);
    pen.fillText(name, x + 11, y);
  }
}

/** @param {Point} pixel */
export function dotAt(pixel) {
  let [nearest, least] = [/** @type {Dot | undefined} */ (undefined), PICK_PX];
  for (const dot of state.dots) {
    const away = distance(pixel, camera.toScreen(dot));
    if (away < least) [nearest, least] = [dot, away];
  }
  return nearest;
}
