// The map: its two canvases, its controls, and what a click on it means.

/** @import {Counts, Poi} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { camera } from "./camera.js";
import { byId, setText } from "./dom.js";
import { dotAt } from "./dots.js";
import { distance, followGestures } from "./gestures.js";
import { addSite } from "./new-site.js";
import { night, paint } from "./painter.js";
import { heatOf, passingOf } from "./paths.js";
import { noticeNewShapes, paintEffects } from "./pulses.js";
import { USUAL_RADIUS_M, changed, comparedCircle, select, selectDevice, selectedPoi } from "./state.js";
import { shownFence, state, watch } from "./state.js";
import { length, number } from "./words.js";

const PICK_PX = 14;
const DEVICE_REACH_M = 300;
const SCALE_BAR_PX = 110;

const [ground, surface] = ["ground", "surface"].map((id) => /** @type {HTMLCanvasElement} */ (byId(id)));
let nextFrame = 0;
/** @type {string | null | undefined} The selection that the camera last went to. */
let framed;

/** @param {(pixel: Point) => void} place Takes a click while a POI is being edited. */
export function startMap(place) {
  const resize = () => {
    Object.assign(camera, { width: ground.clientWidth || 1, height: ground.clientHeight || 1 });
    changed("view");
  };
  resize();
  new ResizeObserver(resize).observe(ground);
  night.addEventListener("change", () => changed("view"));
  followGestures(surface, {
    pick: (pixel) => (state.editing ? place(pixel) : pick(pixel)),
    hover: (pixel) => {
      const isOther = (poiAt(pixel)?.id ?? state.selected) !== state.selected;
      surface.classList.toggle("pointing", isOther || dotAt(pixel) !== undefined);
    },
    grab: (pixel) => state.outline?.grab(pixel),
    showAll,
  });
  byId("zoom-in").onclick = () => camera.zoom(2);
  byId("zoom-out").onclick = () => camera.zoom(0.5);
  byId("zoom-all").onclick = () => showAll();
  watch(["pois", "selection", "fleet"], followSelection);
  watch(["view", "pois", "selection", "loaded", "draft", "fleet"], draw);
  watch(["loaded"], noticeNewShapes);
  watch(["events", "loaded"], animate);
}

/**
 * A learned POI is framed with its traffic, which its fence may not reach.
 * @param {Poi} poi
 */
function surroundings(poi) {
  const usual = poi.site ? USUAL_RADIUS_M.site : Math.min(USUAL_RADIUS_M.catchment, 2 * poi.reach_m);
  const learned = state.counts.get(poi.id)?.radius_m ?? usual;
  return { ...poi, reach_m: poi.source === "fixed" ? poi.reach_m : Math.max(learned, poi.reach_m * Math.SQRT1_2) };
}

function showAll(atOnce = false) {
  const pois = [...state.pois.values()].map(surroundings);
  const devices = (state.fleet?.dots ?? []).map((dot) => ({ ...dot, reach_m: DEVICE_REACH_M }));
  camera.frame(pois.length > 0 ? pois : devices, atOnce);
}

function followSelection() {
  const poi = selectedPoi();
  const isEmpty = !state.listed || (state.pois.size === 0 && !state.fleet?.devices);
  if (framed === state.selected || isEmpty || (state.selected !== null && !poi)) return;
  if (poi) camera.frame([surroundings(poi)], framed === undefined);
  else if (state.device === null) showAll(framed === undefined);
  framed = state.selected;
}

/** @param {Point} pixel */
function pick(pixel) {
  if (state.placingSite) return addSite(camera.toPosition(pixel));
  const [dot, poi] = [dotAt(pixel), poiAt(pixel)];
  // From afar, a POI is a dot too, and lies on top.
  const isOnPoi = poi && poi.id !== state.selected && distance(pixel, camera.toScreen(poi)) < PICK_PX / 2;
  if (!dot || isOnPoi) return poi && select(poi.id);
  const isCloseUp = camera.pixels(1, dot.lat) > 2;
  if (dot.devices === 1 || isCloseUp) selectDevice(dot.id);
  else camera.zoom(4, pixel);
}

/** @param {Point} pixel */
function poiAt(pixel) {
  let [nearest, least] = [/** @type {Poi | undefined} */ (undefined), Infinity];
  for (const poi of state.pois.values()) {
    const away = distance(pixel, camera.toScreen(poi));
    if (away < least && away < Math.max(PICK_PX, camera.pixels(poi.reach_m, poi.lat))) [nearest, least] = [poi, away];
  }
  return nearest;
}

/**
 * Wipes the canvas, and gives a pen that counts in CSS pixels.
 * @param {HTMLCanvasElement} canvas
 */
function penOf(canvas) {
  const [width, height] = [camera.width, camera.height].map((pixels) => Math.round(pixels * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, camera.width, camera.height);
  return pen;
}

function draw() {
  paint(penOf(ground));
  surface.classList.toggle("placing", state.editing || state.placingSite);
  showLegend();
  const pixelsAMetre = camera.pixels(1, camera.toPosition([0, camera.height / 2]).lat);
  const power = 10 ** Math.floor(Math.log10(SCALE_BAR_PX / pixelsAMetre));
  const metres = power * ([5, 2].find((step) => step * power * pixelsAMetre <= SCALE_BAR_PX) ?? 1);
  setText(byId("scale"), metres < 1 ? `${Math.round(metres * 100)} cm` : length(metres));
  byId("scale").style.width = `${metres * pixelsAMetre}px`;
}

function showLegend() {
  const selected = state.selected ?? "";
  const counts = state.counts.get(selected);
  byId("legend").hidden = state.fences.size === 0 && state.dots.length === 0;
  byId("legend-fence").hidden = state.fences.size === 0;
  byId("legend").dataset.source = (shownFence(selected) ?? state.fences.values().next().value)?.properties.source;
  const described = counts ? [counts] : [...state.counts.values()];
  const heated = described.filter((other) => heatOf(other).peak > 0);
  byId("legend-heat").hidden = heated.length === 0;
  setText(byId("heat-title"), heatTitle(heated));
  byId("legend-passing").hidden = !described.some((other) => passingOf(other).peak > 0);
  byId("legend-circle").hidden = !comparedCircle();
  setText(byId("peak"), counts ? number(Math.max(heatOf(counts).peak, 5)) : "many");
}

/** @param {Counts[]} heated */
function heatTitle(heated) {
  const sites = heated.filter((counts) => counts.stops).length;
  if (sites === 0) return "Devices per cell";
  return sites === heated.length ? "Stops per cell" : "Devices or stops";
}

function animate() {
  cancelAnimationFrame(nextFrame);
  if (paintEffects(penOf(surface))) nextFrame = requestAnimationFrame(animate);
}
