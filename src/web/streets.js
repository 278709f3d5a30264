// The streets of the POIs' own maps, which are drawn behind the fences.

/** @import {Point} from "./camera.js" */
import { call } from "./api.js";
import { WORLD, camera, project, wrap } from "./camera.js";
import { byId, setText } from "./dom.js";
import { changed, poll, state } from "./state.js";

/** A reload may bring another map. */
const REFRESH_MS = 60_000;
const LOOK_MS = 400;

/** @type {{origin: Point, path: Path2D} | null} In map units from the origin. */
export let streets = null;
let asked = { view: "", at: 0 };

export const startStreets = () => void poll(LOOK_MS, [], load);

async function load() {
  const bbox = `${camera.bbox()}`;
  const view = `${bbox} ${state.roster}`;
  if (view === asked.view && performance.now() < asked.at + REFRESH_MS) return;
  /** @type {{lines: number[][][], credits: string[]}} */
  const { lines, credits } = await call(`streets?bbox=${bbox}`);
  asked = { view, at: performance.now() };
  const path = new Path2D();
  const [left, top] = [camera.x, camera.y];
  for (const line of lines) {
    line.forEach(([lon, lat], place) => {
      const [x, y] = project({ lat, lon });
      path[place ? "lineTo" : "moveTo"](wrap(x - left, WORLD), y - top);
    });
  }
  streets = lines.length > 0 ? { origin: [left, top], path } : null;
  setText(byId("street-credit"), credits.join(" · "));
  changed("loaded");
}
