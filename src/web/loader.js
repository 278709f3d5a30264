// Fetching shapes and counts for what is in view, and no more.

/** @import {Fence, Poi} from "./api.js" */
import { call, poiPath } from "./api.js";
import { camera } from "./camera.js";
import { changed, extentOf, selectedPoi, state, watch } from "./state.js";

/** Beyond so many, or below this size on the screen, POIs are dots. */
const MOST_SHAPES = 400;
const LEAST_SHAPE_PX = 4;
const MOST_HEATS = 12;
const LEAST_HEAT_PX = 20;
/** More shapes than this are fetched in one request. */
const MOST_SINGLE_REQUESTS = 8;
const DETAIL_MS = 1000;
const HEAT_MS = 3000;
const TURN_MS = 150;

/** @type {Promise<unknown>} */
let round = Promise.resolve();
let [detailDue, heatDue, stirred] = [0, 0, true];

export function startLoading() {
  watch(["pois", "view", "link"], () => (stirred = true));
  watch(["selection"], () => (detailDue = heatDue = 0));
  const turn = async () => {
    const due = stirred || performance.now() >= Math.min(detailDue, heatDue);
    if (due && state.link === "live" && !document.hidden) await (round = load());
    setTimeout(turn, TURN_MS);
  };
  turn();
}

/** Resolves once no request that was already made is still open. */
export const settled = () => round;

async function load() {
  stirred = false;
  const now = performance.now();
  const present = [...state.pois.values()].filter((poi) => !state.leaving.has(poi.id));
  const near = present.filter((poi) => camera.pixels(poi.reach_m, poi.lat) >= LEAST_SHAPE_PX && camera.sees(poi));
  const shaped = near.length <= MOST_SHAPES ? near : [];
  const learning = shaped.filter((poi) => poi.source !== "fixed");
  const large = learning.filter((poi) => camera.pixels(extentOf(poi), poi.lat) >= LEAST_HEAT_PX);
  const heated = large.length <= MOST_HEATS ? large : [];
  forgetAllBut(state.fences, shaped);
  forgetAllBut(state.counts, heated);

  const selected = selectedPoi();
  const stale = shaped.filter((poi) => state.fences.get(poi.id)?.properties.version !== poi.version);
  const cold = heated.filter((poi) => poi !== selected && (now >= heatDue || !state.counts.has(poi.id)));
  const requests = [
    ...(stale.length > MOST_SINGLE_REQUESTS ? [loadFencesInView()] : stale.map(loadFence)),
    ...cold.map((poi) => loadCounts(poi, state.fences.get(poi.id)?.properties.slot)),
  ];
  if (selected && !state.leaving.has(selected.id) && now >= detailDue) requests.push(loadDetail(selected));
  if (now >= detailDue) detailDue = now + DETAIL_MS;
  if (now >= heatDue) heatDue = now + HEAT_MS;
  // What fails is asked for again in a later round, and a lost link is reported by its own watcher.
  await Promise.allSettled(requests);
  if (requests.length > 0) changed("loaded");
}

/**
 * @param {Map<string, unknown>} cache
 * @param {Poi[]} pois
 */
function forgetAllBut(cache, pois) {
  const kept = new Set([state.selected, ...pois.map((poi) => poi.id)]);
  for (const id of cache.keys()) if (!kept.has(id) && cache.delete(id)) changed("loaded");
}

async function loadFencesInView() {
  /** @type {{features: Fence[]}} */
  const { features } = await call(`fences?limit=${4 * MOST_SHAPES}&bbox=${camera.bbox()}`);
  features.forEach((fence) => state.fences.set(fence.id, fence));
}

/** @param {Poi} poi */
async function loadFence(poi) {
  /** @type {Fence} */
  const fence = await call(`${poiPath(poi.id)}/fence`);
  state.fences.set(poi.id, fence);
  return fence;
}

/**
 * @param {Poi} poi
 * @param {string} [slot]
 */
async function loadCounts(poi, slot = "all_day") {
  state.counts.set(poi.id, await call(`${poiPath(poi.id)}/counts?${new URLSearchParams({ slot })}`));
}

/** @param {Poi} poi */
async function loadDetail(poi) {
  const [path, slot] = [poiPath(poi.id), state.slot];
  const [fence, { occupants }, schedule] = await Promise.all([
    loadFence(poi),
    call(`${path}/occupants?limit=300`),
    slot === null ? null : call(`${path}/schedule`),
  ]);
  if (fence.properties.source === "fixed") state.counts.delete(poi.id);
  else await loadCounts(poi, slot ?? fence.properties.slot);
  if (state.selected !== poi.id || state.slot !== slot) return;
  state.occupants = occupants;
  state.slotFence = schedule?.features.find((/** @type {Fence} */ other) => other.properties.during === slot) ?? null;
}
