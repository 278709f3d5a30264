// Moving the camera by mouse, touch and keyboard.

/** @import {Point} from "./camera.js" */
import { camera, clamp } from "./camera.js";

/** A press that moves less than this is a click. */
const CLICK_PX = 5;
const KEY_STEP_PX = 80;

/**
 * @param {HTMLElement} surface
 * @param {{pick: (pixel: Point) => void, hover: (pixel: Point) => void, showAll: () => void,
 *   grab: (pixel: Point) => ((to: Point) => void) | undefined}} actions
 */
export function followGestures(surface, { pick, hover, showAll, grab }) {
  /** @type {((to: Point) => void) | undefined} Moves what was grabbed, in place of the camera. */
  let drag;
  /** @type {Map<number, Point>} */
  const pressed = new Map();
  let travel = 0;
  /** @type {(event: MouseEvent) => Point} */
  const pixelOf = (event) => [event.offsetX, event.offsetY];

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    surface.setPointerCapture(event.pointerId);
    travel = pressed.size === 0 ? 0 : Infinity;
    drag = pressed.size === 0 ? grab(pixelOf(event)) : undefined;
    pressed.set(event.pointerId, pixelOf(event));
  });
  surface.addEventListener("pointermove", (event) => {
    const [from, to] = [pressed.get(event.pointerId), pixelOf(event)];
    if (!from) return hover(to);
    const other = [...pressed.values()].find((pixel) => pixel !== from);
    pressed.set(event.pointerId, to);
    travel += distance(from, to);
    if (drag) return travel < CLICK_PX ? undefined : drag(to);
    camera.pan((to[0] - from[0]) / pressed.size, (to[1] - from[1]) / pressed.size);
    if (other) {
      const factor = Math.max(distance(to, other), 1) / Math.max(distance(from, other), 1);
      camera.zoom(factor, [(to[0] + other[0]) / 2, (to[1] + other[1]) / 2]);
    }
  });
  surface.addEventListener("pointerup", (event) => {
    if (pressed.delete(event.pointerId) && travel < CLICK_PX && !drag) pick(pixelOf(event));
  });
  surface.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  surface.addEventListener("dblclick", (event) => camera.zoom(2, pixelOf(event)));
  surface.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
      camera.zoom(2 ** clamp(-pixels / (event.ctrlKey ? 80 : 250), -1, 1), pixelOf(event));
    },
    { passive: false },
  );

  /** @type {Record<string, (() => void) | undefined>} */
  const keys = {
    ArrowLeft: () => camera.pan(KEY_STEP_PX, 0),
    ArrowRight: () => camera.pan(-KEY_STEP_PX, 0),
    ArrowUp: () => camera.pan(0, KEY_STEP_PX),
    ArrowDown: () => camera.pan(0, -KEY_STEP_PX),
    "+": () => camera.zoom(1.5),
    "=": () => camera.zoom(1.5),
    "-": () => camera.zoom(1 / 1.5),
    Home: showAll,
    Enter: () => pick([camera.width / 2, camera.height / 2]),
  };
  surface.addEventListener("keydown", (event) => {
    const action = keys[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}

/** @type {(from: Point, to: Point) => number} */
export const distance = (from, to) => Math.hypot(to[0] - from[0], to[1] - from[1]);
