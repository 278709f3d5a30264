// The polygon that is being drawn or edited.

/** @import {Geometry, Position} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { camera, clamp } from "./camera.js";
import { distance } from "./gestures.js";
import { changed } from "./state.js";

/** With more corners than this, their handles would hide the shape. */
const MOST_CORNERS = 2000;
const GRAB_PX = 12;

export class Outline {
  /** @type {Position[][][]} The rings of each part, without the corner that closes them. */
  #parts = [[[]]];
  /** @type {Position | undefined} */
  #chosen;
  /** A new one grows from its last corner. An edited one takes each corner into its nearest edge. */
  #isNew = true;
  isChanged = false;

  /** @param {Geometry} geometry Gives nothing if it has too many corners. */
  static of(geometry) {
    const parts = geometry.type === "Polygon" ? [geometry.coordinates] : geometry.coordinates;
    const outline = new Outline();
    outline.#parts = parts.map((rings) => rings.map((ring) => ring.slice(0, -1).map(([lon, lat]) => ({ lat, lon }))));
    outline.#isNew = false;
    return outline.corners().length <= MOST_CORNERS ? outline : null;
  }

  corners() {
    return this.#parts.flat(2);
  }

  /** @returns {Geometry} */
  geometry() {
    if (this.corners().length < 3) throw new Error("a polygon needs three corners: click the map to add them");
    const closed = (/** @type {Position[]} */ ring) => [...ring, ring[0]].map(({ lat, lon }) => [lon, lat]);
    const parts = this.#parts.map((rings) => rings.map(closed));
    return parts.length === 1 ? { type: "Polygon", coordinates: parts[0] } : { type: "MultiPolygon", coordinates: parts };
  }

  /** @type {(pixel: Point) => ((to: Point) => void) | undefined} Chooses the corner there, and gives a way to move it. */
  grab(pixel) {
    const away = (/** @type {Position} */ corner) => distance(camera.toScreen(corner), pixel);
    const [corner] = this.corners().sort((one, other) => away(one) - away(other));
    if (!corner || away(corner) > GRAB_PX) return undefined;
    this.#chosen = corner;
    changed("draft");
    return (to) => {
      Object.assign(corner, positionAt(to));
      this.#noteChange();
    };
  }

  /** @param {Point} pixel */
  add(pixel) {
    const edges = this.#parts.flat().flatMap((ring) => {
      const ends = ring.map((corner) => camera.toScreen(corner));
      return ends.map((from, place) => ({ ring, place, away: toEdge(pixel, from, ends[(place + 1) % ends.length]) }));
    });
    const [nearest] = edges.sort((one, other) => one.away - other.away);
    this.#chosen = positionAt(pixel);
    if (nearest && (!this.#isNew || nearest.away < GRAB_PX)) nearest.ring.splice(nearest.place + 1, 0, this.#chosen);
    else this.#parts[0][0].push(this.#chosen);
    this.#noteChange();
  }

  #ringOfChosen() {
    return this.#parts.flat().find((ring) => this.#chosen && ring.includes(this.#chosen));
  }

  canRemove() {
    return (this.#ringOfChosen()?.length ?? 0) > (this.#isNew ? 0 : 3);
  }

  removeChosen() {
    const ring = this.#ringOfChosen();
    if (!ring || !this.#chosen || !this.canRemove()) return;
    const place = ring.indexOf(this.#chosen);
    ring.splice(place, 1);
    this.#chosen = ring.at(place - 1);
    this.#noteChange();
  }

  #noteChange() {
    this.isChanged = true;
    changed("draft");
  }

  /** @type {(pen: CanvasRenderingContext2D, colour: string, background: string) => void} */
  draw(pen, colour, background) {
    pen.save();
    pen.beginPath();
    for (const ring of this.#parts.flat()) {
      ring.forEach((corner, place) => pen[place ? "lineTo" : "moveTo"](...camera.toScreen(corner)));
      pen.closePath();
    }
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 2, globalAlpha: 0.15 }).fill("evenodd");
    Object.assign(pen, { globalAlpha: 1 }).stroke();
    for (const corner of this.corners()) {
      const [x, y] = camera.toScreen(corner);
      pen.fillStyle = corner === this.#chosen ? colour : background;
      pen.fillRect(x - 5, y - 5, 10, 10);
      pen.strokeRect(x - 5, y - 5, 10, 10);
    }
    pen.restore();
  }
}

/** @param {Point} pixel */
function positionAt(pixel) {
  const { lat, lon } = camera.toPosition(pixel);
  return { lat: +lat.toFixed(7), lon: +lon.toFixed(7) };
}

/** @type {(point: Point, from: Point, to: Point) => number} */
function toEdge(point, from, to) {
  const [right, down] = [to[0] - from[0], to[1] - from[1]];
  const along = ((point[0] - from[0]) * right + (point[1] - from[1]) * down) / (right ** 2 + down ** 2 || 1);
  const share = clamp(along, 0, 1);
  return distance(point, [from[0] + share * right, from[1] + share * down]);
}
