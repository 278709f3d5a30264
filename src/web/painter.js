// Drawing all that stands still: the ground, the heat, fences, POIs and their names.

/** @import {Counts, Fence, Poi, Position} from "./api.js" */
/** @import {Point} from "./camera.js" */
/** @typedef {CanvasRenderingContext2D} Pen */
import { camera } from "./camera.js";
import { drawDevices } from "./dots.js";
import { HEAT_LEVELS, heatOf, outlineOf, passingOf } from "./paths.js";
import { progressOf } from "./sites.js";
import { comparedCircle, selectedPoi, shownFence, state } from "./state.js";
import { streets } from "./streets.js";
import { drawTiles, tileTemplate } from "./tiles.js";
import { nameOf } from "./words.js";

const MOST_LABELS = 80;
const LABEL_LETTERS = 28;
/** The opacity of a site's busiest through traffic. */
const PASSING_ALPHA = 0.4;
const TURN = 2 * Math.PI;

export const night = matchMedia("(prefers-color-scheme: dark)");
export let colours = readColours();
night.addEventListener("change", () => (colours = readColours()));

function readColours() {
  const style = getComputedStyle(document.body);
  /** @param {string} name */
  const read = (name) => style.getPropertyValue(`--${name}`).trim();
  const stops = read("heat").split(",");
  const heat = Array.from({ length: HEAT_LEVELS }, (_, level) => {
    const place = (level / (HEAT_LEVELS - 1)) * (stops.length - 1);
    return `color-mix(in srgb, ${stops[Math.floor(place)]}, ${stops[Math.ceil(place)]} ${(place % 1) * 100}%)`;
  });
  const [ground, mesh, panel, text, quiet] = ["ground", "mesh", "panel", "text", "quiet"].map(read);
  const [circle, enter, exit] = ["circle", "enter", "exit"].map(read);
  const sources = { learned: read("fence"), default: read("waiting"), fixed: read("fixed") };
  const devices = { visiting: text, outside: read("outside"), ground, text, font: style.fontFamily };
  return { ground, mesh, panel, text, quiet, circle, enter, exit, sources, heat, devices, font: style.fontFamily };
}

/** @param {Pen} pen */
export function paint(pen) {
  drawGround(pen);
  const visible = [...state.pois.values()].filter((poi) => camera.sees(poi, 10));
  const selected = selectedPoi();
  for (const [id, counts] of state.counts) {
    const poi = state.pois.get(id);
    pen.globalAlpha = selected && poi !== selected ? 0.4 : 1;
    if (poi && poi.source !== "fixed") drawHeat(pen, poi, counts);
  }
  drawStreets(pen);
  // Hairlines are far cheaper to draw.
  const width = visible.length > MOST_LABELS ? 1 / devicePixelRatio : 1.5;
  for (const poi of visible) {
    const fence = shownFence(poi.id);
    if (fence && poi !== selected) drawFence(pen, fence, width, selected ? 0.55 : 1);
  }
  const fence = selected && shownFence(selected.id);
  if (fence) drawFence(pen, fence, 2.5, state.outline ? 0.25 : 1);
  pen.globalAlpha = 1;
  const circle = comparedCircle();
  if (circle) drawRing(pen, circle, colours.circle);
  drawDevices(pen, colours.devices);
  drawPois(pen, visible);
  if (state.devicePosition) drawDot(pen, camera.toScreen(state.devicePosition), 7, colours.exit);
  state.outline?.draw(pen, colours.sources.fixed, colours.panel);
  if (state.draft) {
    drawRing(pen, state.draft, colours.sources.learned);
    drawDot(pen, camera.toScreen(state.draft), 7, colours.sources.learned);
  }
}

/**
 * Tiles are veiled, so that the data stands out. Without any, a mesh shows that the map moves.
 * @param {Pen} pen
 */
function drawGround(pen) {
  pen.save();
  const tiles = tileTemplate();
  if (tiles) {
    drawTiles(pen, tiles);
    Object.assign(pen, { fillStyle: colours.ground, globalAlpha: night.matches ? 0.78 : 0.45 });
    pen.fillRect(0, 0, camera.width, camera.height);
  } else {
    const step = camera.scale * 2 ** Math.ceil(Math.log2(28 / camera.scale));
    const [left, top] = camera.place([0, 0]).map((pixel) => pixel % step);
    pen.fillStyle = colours.mesh;
    for (let y = top; y < camera.height; y += step) {
      for (let x = left; x < camera.width; x += step) pen.fillRect(Math.round(x), Math.round(y), 1.5, 1.5);
    }
  }
  pen.restore();
}

/** @type {(pen: Pen, origin: Point, draw: () => void) => void} */
function inMapUnits(pen, origin, draw) {
  pen.save();
  pen.translate(...camera.place(origin));
  pen.scale(camera.scale, camera.scale);
  draw();
  pen.restore();
}

/** @param {Pen} pen */
function drawStreets(pen) {
  if (!streets) return;
  const { origin, path } = streets;
  inMapUnits(pen, origin, () => {
    Object.assign(pen, { strokeStyle: colours.quiet, globalAlpha: 0.4, lineWidth: 1 / devicePixelRatio / camera.scale });
    pen.stroke(path);
  });
}

/** @type {(pen: Pen, poi: Poi, counts: Counts) => void} */
function drawHeat(pen, poi, counts) {
  pen.save();
  pen.beginPath();
  pen.arc(...camera.toScreen(poi), camera.pixels(counts.radius_m, poi.lat), 0, TURN);
  Object.assign(pen, { strokeStyle: colours.mesh, fillStyle: colours.panel, lineWidth: 1 });
  pen.stroke();
  pen.globalAlpha *= tileTemplate() ? 0.2 : 0.6;
  pen.fill();
  pen.restore();
  if (counts.passing) drawPassing(pen, counts);
  const { origin, levels } = heatOf(counts);
  inMapUnits(pen, origin, () => {
    levels.forEach((cells, level) => {
      pen.fillStyle = colours.heat[level];
      pen.fill(cells);
    });
  });
}

/** @type {(pen: Pen, counts: Counts) => void} */
function drawPassing(pen, counts) {
  const [{ origin, levels }, strongest] = [passingOf(counts), pen.globalAlpha * PASSING_ALPHA];
  inMapUnits(pen, origin, () => {
    levels.forEach((cells, level) => {
      Object.assign(pen, { fillStyle: colours.quiet, globalAlpha: (strongest * (level + 1)) / HEAT_LEVELS });
      pen.fill(cells);
    });
  });
}

/** @type {(pen: Pen, fence: Fence, width: number, strength: number) => void} */
export function drawFence(pen, fence, width, strength) {
  const [{ origin, path }, colour] = [outlineOf(fence), colours.sources[fence.properties.source]];
  inMapUnits(pen, origin, () => {
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineJoin: "round", globalAlpha: 0.09 * strength });
    pen.fill(path, "evenodd");
    Object.assign(pen, { lineWidth: width / camera.scale, globalAlpha: strength });
    pen.stroke(path);
  });
}

/** @type {(pen: Pen, circle: Position & {radius_m: number}, colour: string) => void} */
function drawRing(pen, circle, colour) {
  pen.save();
  pen.beginPath();
  pen.arc(...camera.toScreen(circle), camera.pixels(circle.radius_m, circle.lat), 0, TURN);
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5 }).setLineDash([6, 5]);
  pen.stroke();
  pen.restore();
}

/** @type {(pen: Pen, pixel: Point, radius: number, colour: string) => void} */
function drawDot(pen, pixel, radius, colour) {
  pen.beginPath();
  pen.arc(...pixel, radius, 0, TURN);
  Object.assign(pen, { fillStyle: colour, strokeStyle: colours.ground, lineWidth: 3 }).stroke();
  pen.fill();
}

/** @type {(pen: Pen, pois: Poi[]) => void} */
function drawPois(pen, pois) {
  const [selected, crowded] = [selectedPoi(), pois.length > MOST_LABELS];
  if (crowded) {
    const size = pois.length > 2000 ? 2.5 : 4;
    for (const [source, colour] of Object.entries(colours.sources)) {
      pen.fillStyle = colour;
      for (const poi of pois.filter((other) => other.source === source)) {
        const [x, y] = camera.toScreen(poi);
        pen.fillRect(x - size / 2, y - size / 2, size, size);
      }
    }
  }
  const named = [...(selected ? [selected] : []), ...(crowded ? [] : pois.filter((poi) => poi !== selected))];
  named.forEach((poi) => drawDot(pen, camera.toScreen(poi), poi === selected ? 6 : 3.5, colours.sources[poi.source]));
  /** @type {DOMRect[]} */
  const taken = [];
  named.forEach((poi) => drawLabel(pen, poi, taken));
}

/**
 * Above the POI's disc, unless an earlier label is in the way.
 * @type {(pen: Pen, poi: Poi, taken: DOMRect[]) => void}
 */
function drawLabel(pen, poi, taken) {
  const letters = [...nameOf(poi)];
  const name = letters.length > LABEL_LETTERS ? `${letters.slice(0, LABEL_LETTERS).join("")}…` : nameOf(poi);
  const text = poi.site?.note ? `${name} · ${progressOf(poi.site)}` : name;
  Object.assign(pen, { font: `600 12px ${colours.font}`, textAlign: "center", textBaseline: "middle" });
  const [[x, y], width] = [camera.toScreen(poi), pen.measureText(text).width + 18];
  const reach = camera.pixels(state.counts.get(poi.id)?.radius_m ?? poi.reach_m * Math.SQRT1_2, poi.lat);
  const box = new DOMRect(x - width / 2, y - Math.max(reach, 4) - 27, width, 22);
  const overlaps = (/** @type {DOMRect} */ other) =>
    box.left < other.right && other.left < box.right && box.top < other.bottom && other.top < box.bottom;
  if (taken.some(overlaps)) return;
  taken.push(box);
  pen.beginPath();
  pen.roundRect(box.x, box.y, box.width, box.height, 11);
  Object.assign(pen, { fillStyle: colours.panel, strokeStyle: colours.mesh, lineWidth: 1 }).fill();
  pen.stroke();
  pen.fillStyle = colours.text;
  pen.fillText(text, x, box.y + 11.5);
}
