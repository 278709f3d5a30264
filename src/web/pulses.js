// Drawing what passes: a pulse for each event, and the ghost of a fence that was just replaced.

/** @import {Fence, FenceEvent} from "./api.js" */
import { calm, camera } from "./camera.js";
import { colours, drawFence } from "./painter.js";
import { secondsSince, state } from "./state.js";

const PULSE_MS = 900;
const GHOST_MS = 1200;
const MOST_AT_ONCE = 80;
/** An event older than this is history, from the log or from a tracker's backlog. */
const FRESH_SECONDS = 60;

/** @type {{began: number, lasts: number, draw: (pen: CanvasRenderingContext2D, age: number) => void}[]} */
let effects = [];
/** @type {Map<string, Fence>} */
let lastFences = new Map();

/** @type {(lasts: number, draw: (typeof effects)[0]["draw"]) => void} */
function begin(lasts, draw) {
  if (effects.length < MOST_AT_ONCE && !calm.matches) effects.push({ began: performance.now(), lasts, draw });
}

/** @param {FenceEvent} event */
export function pulse(event) {
  const inView = state.fences.has(event.poi) && (state.selected ?? event.poi) === event.poi;
  if (!inView || secondsSince(event.time) > FRESH_SECONDS) return;
  const reach = state.selected === null ? 4 : 9;
  begin(PULSE_MS, (pen, age) => {
    const [[x, y], radius] = [camera.toScreen(event), 2 + reach * Math.sqrt(age)];
    pen.beginPath();
    if (event.type === "exit") {
      [
        [1, 0],
        [0, 1],
        [-1, 0],
        [0, -1],
      ].forEach(([right, down]) => pen.lineTo(x + right * radius, y + down * radius));
      pen.closePath();
    } else {
      pen.arc(x, y, radius, 0, 2 * Math.PI);
    }
    const colour = { enter: colours.enter, exit: colours.exit }[event.type] ?? colours.sources.fixed;
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5, globalAlpha: 1 - age }).stroke();
  });
}

export function noticeNewShapes() {
  for (const [id, fence] of state.fences) {
    const old = lastFences.get(id);
    if (old && old.properties.version !== fence.properties.version && state.slot === null) {
      begin(GHOST_MS, (pen, age) => drawFence(pen, old, 1.5, 0.7 * (1 - age)));
    }
  }
  lastFences = new Map(state.fences);
}

/**
 * Says whether anything was drawn, which the next frame must then wipe.
 * @param {CanvasRenderingContext2D} pen
 */
export function paintEffects(pen) {
  const now = performance.now();
  effects = effects.filter(({ began, lasts }) => now < began + lasts);
  effects.forEach(({ began, lasts, draw }) => draw(pen, (now - began) / lasts));
  return effects.length > 0;
}
