// Web Mercator, and which part of it is on the screen.

/** @import {Position} from "./api.js" */
/** @typedef {Position & {reach_m: number}} Disc */
/** @typedef {[number, number]} Point */
import { changed } from "./state.js";

/** The world's width in map units. One is about a metre, which suits the single precision of a canvas path. */
export const WORLD = 2 ** 25;
const EQUATOR_M = 40_030_229;
const MOST_LATITUDE = 85.05;
const [LEAST_SCALE, MOST_SCALE] = [320 / WORLD, 24];
const FLIGHT_MS = 450;
const RADIANS = Math.PI / 180;

export const calm = matchMedia("(prefers-reduced-motion: reduce)");

/** @type {(value: number, least: number, most: number) => number} */
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** @type {(value: number, period: number) => number} The equal value that is nearest to zero. */
export const wrap = (value, period) => value - Math.round(value / period) * period;

/** @type {(position: Position) => Point} */
export function project({ lat, lon }) {
  const north = Math.atanh(Math.sin(clamp(lat, -MOST_LATITUDE, MOST_LATITUDE) * RADIANS));
  return [(lon / 360) * WORLD, (-north / (2 * Math.PI)) * WORLD];
}

/** @type {(metres: number, lat: number) => number} */
const units = (metres, lat) =>
  (metres * WORLD) / (EQUATOR_M * Math.cos(Math.min(Math.abs(lat), MOST_LATITUDE) * RADIANS));

class Camera {
  x = 0;
  y = 0;
  /** Pixels a map unit. */
  scale = 1024 / WORLD;
  width = 1;
  height = 1;
  #flight = 0;

  /** @type {(point: Point) => Point} On whichever copy of the world is nearest. */
  place([x, y]) {
    return [wrap(x - this.x, WORLD) * this.scale + this.width / 2, (y - this.y) * this.scale + this.height / 2];
  }

  /** @param {Position} position */
  toScreen(position) {
    return this.place(project(position));
  }

  /** @type {(pixel: Point) => Position} */
  toPosition([left, top]) {
    const [x, y] = [this.x + (left - this.width / 2) / this.scale, this.y + (top - this.height / 2) / this.scale];
    return { lat: Math.atan(Math.sinh((-y / WORLD) * 2 * Math.PI)) / RADIANS, lon: wrap((x / WORLD) * 360, 360) };
  }

  /** @type {(metres: number, lat: number) => number} */
  pixels(metres, lat) {
    return units(metres, lat) * this.scale;
  }

  /** @type {(disc: Disc, margin?: number) => boolean} */
  sees(disc, margin = 0) {
    const [[left, top], reach] = [this.toScreen(disc), this.pixels(disc.reach_m, disc.lat) + margin];
    return left > -reach && left < this.width + reach && top > -reach && top < this.height + reach;
  }

  /** West, south, east and north, with a margin that takes in every fence whose disc is seen at the usual sizes. */
  bbox() {
    const margin = Math.min(this.width, this.height) / 3;
    const [low, high] = [
      this.toPosition([-margin, this.height + margin]),
      this.toPosition([this.width + margin, -margin]),
    ];
    const whole = this.width + 2 * margin >= WORLD * this.scale;
    return [whole ? -180 : low.lon, low.lat, whole ? 180 : high.lon, high.lat];
  }

  /** @type {(right: number, down: number) => void} */
  pan(right, down) {
    cancelAnimationFrame(this.#flight);
    this.#set(this.x - right / this.scale, this.y - down / this.scale, this.scale);
  }

  /** @type {(factor: number, pixel?: Point) => void} Keeps what is under the pixel in place. */
  zoom(factor, [left, top] = [this.width / 2, this.height / 2]) {
    cancelAnimationFrame(this.#flight);
    const scale = clamp(this.scale * factor, LEAST_SCALE, MOST_SCALE);
    const shift = 1 / this.scale - 1 / scale;
    this.#set(this.x + (left - this.width / 2) * shift, this.y + (top - this.height / 2) * shift, scale);
  }

  /** @type {(discs: Disc[], atOnce?: boolean) => void} */
  frame(discs, atOnce = false) {
    if (discs.length === 0) return;
    const [origin] = project(discs[0]);
    let [west, north, east, south] = [Infinity, Infinity, -Infinity, -Infinity];
    for (const disc of discs) {
      const [[x, y], reach] = [project(disc), units(disc.reach_m, disc.lat)];
      const near = origin + wrap(x - origin, WORLD);
      [west, east] = [Math.min(west, near - reach), Math.max(east, near + reach)];
      [north, south] = [Math.min(north, y - reach), Math.max(south, y + reach)];
    }
    // The margins clear the buttons, the labels above and the legend below.
    const [width, height] = [this.width - 130, this.height - 104].map((pixels) => Math.max(pixels, 100));
    const scale = clamp(Math.min(width / (east - west), height / (south - north)), LEAST_SCALE, 4);
    this.#fly((west + east) / 2, (north + south) / 2 + 12 / scale, scale, atOnce || calm.matches);
  }

  /** @type {(x: number, y: number, scale: number, atOnce: boolean) => void} */
  #fly(x, y, scale, atOnce) {
    cancelAnimationFrame(this.#flight);
    const [began, right, down, span] = [performance.now(), wrap(this.x - x, WORLD), this.y - y, 1 / this.scale];
    const step = () => {
      const left = atOnce ? 0 : Math.max(0, 1 - (performance.now() - began) / FLIGHT_MS) ** 3;
      this.#set(x + right * left, y + down * left, 1 / (span * left + (1 - left) / scale));
      if (left > 0) this.#flight = requestAnimationFrame(step);
    };
    step();
  }

  /** @type {(x: number, y: number, scale: number) => void} */
  #set(x, y, scale) {
    Object.assign(this, { x: wrap(x, WORLD), y: clamp(y, -WORLD / 2, WORLD / 2), scale });
    changed("view");
  }
}

export const camera = new Camera();
