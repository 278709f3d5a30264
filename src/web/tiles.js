// The base map: the one that the settings name, or OpenStreetMap's once this browser has asked for it.

import { WORLD, camera, clamp } from "./camera.js";
import { byId } from "./dom.js";
import { changed, state, watch } from "./state.js";

const TILE_PX = 256;
const DEEPEST_ZOOM = 19;
const KEPT_TILES = 400;
/** Tiles are asked for once the camera has rested this long, to spare their server. */
const REST_MS = 120;

/** @type {Map<string, HTMLImageElement>} The least recently drawn first. */
const cache = new Map();
let asking = 0;

const CHOICE_KEY = "geofenced-osm";
let wantsOsm = localStorage.getItem(CHOICE_KEY) === "on";

export const tileTemplate = () => state.status?.tiles?.url ?? (wantsOsm ? state.status?.osm_tile_url : null);

export function startTiles() {
  byId("osm").onclick = () => {
    wantsOsm = !wantsOsm;
    localStorage.setItem(CHOICE_KEY, wantsOsm ? "on" : "off");
    clearTimeout(asking);
    changed("view");
  };
  watch(["link", "view"], () => {
    byId("osm").hidden = !state.status?.osm_tile_url;
    byId("osm").setAttribute("aria-pressed", `${wantsOsm}`);
    byId("osm-credit").hidden = byId("osm").hidden || !wantsOsm;
  });
}

/** @type {(template: string, zoom: number, x: number, y: number) => string} */
const urlOf = (template, zoom, x, y) =>
  template.replaceAll("{z}", `${zoom}`).replaceAll("{x}", `${x}`).replaceAll("{y}", `${y}`);

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {string} template
 */
export function drawTiles(pen, template) {
  const zoom = clamp(Math.round(Math.log2((camera.scale * WORLD) / TILE_PX)), 0, DEEPEST_ZOOM);
  const [count, size] = [2 ** zoom, (camera.scale * WORLD) / 2 ** zoom];
  const left = (camera.x + WORLD / 2) * camera.scale - camera.width / 2;
  const top = (camera.y + WORLD / 2) * camera.scale - camera.height / 2;
  /** @type {Set<string>} */
  const missing = new Set();
  for (let y = Math.max(0, Math.floor(top / size)); y < count && y * size < top + camera.height; y++) {
    for (let column = Math.floor(left / size); column * size < left + camera.width; column++) {
      const x = ((column % count) + count) % count;
      if (!cache.has(urlOf(template, zoom, x, y))) missing.add(urlOf(template, zoom, x, y));
      // Until it arrives, or if it never does, part of a coarser tile stands in.
      for (let up = 0; up <= Math.min(zoom, 5); up++) {
        const image = recall(urlOf(template, zoom - up, x >> up, y >> up));
        if (!image) continue;
        const part = image.naturalWidth / 2 ** up;
        const [across, down] = [Math.floor(column * size - left), Math.floor(y * size - top)];
        pen.drawImage(image, (x % 2 ** up) * part, (y % 2 ** up) * part, part, part, across, down, size + 1, size + 1);
        break;
      }
    }
  }
  clearTimeout(asking);
  asking = setTimeout(() => missing.forEach(fetchTile), REST_MS);
}

/** @param {string} url */
function recall(url) {
  const image = cache.get(url);
  if (image && cache.delete(url)) cache.set(url, image);
  return image?.complete && image.naturalWidth > 0 ? image : undefined;
}

/** @param {string} url */
function fetchTile(url) {
  cache.set(url, Object.assign(new Image(), { src: url, onload: () => changed("loaded") }));
  if (cache.size > KEPT_TILES) cache.delete(cache.keys().next().value ?? "");
}
