// All that the page knows, and who is told when it changes.

/** @import {Counts, Dot, Fence, FenceEvent, Occupant, Poi, Position, Status} from "./api.js" */
/** @typedef {"link" | "pois" | "selection" | "loaded" | "events" | "draft" | "view" | "fleet"} Topic */

const POLL_TURN_MS = 200;

export const state = {
  /** @type {"connecting" | "live" | "locked" | "lost"} */
  link: "connecting",
  /** Why the link is lost. */
  problem: "",
  /** @type {Status | null} */
  status: null,
  /** @type {number | null} */
  fixesASecond: null,
  /** How far the daemon's clock is ahead of this one. */
  clockSkewMs: 0,
  /** Whether `pois` has ever been filled. */
  listed: false,
  /** @type {Map<string, Poi>} */
  pois: new Map(),
  /** Counts additions, removals and renamings, after which the list is sorted again. */
  roster: 0,
  /** @type {Set<string>} POIs that are being removed, which nothing should ask about. */
  leaving: new Set(),
  /** @type {Map<string, Fence>} Only of POIs that are in view. */
  fences: new Map(),
  /** @type {Map<string, Counts>} */
  counts: new Map(),
  /** @type {string | null} */
  selected: null,
  /** @type {string | null} The slot that is shown in place of what is in force. */
  slot: null,
  /** @type {Fence | null} */
  slotFence: null,
  /** @type {Occupant[]} */
  occupants: [],
  /** @type {FenceEvent[]} The newest last. */
  events: [],
  /** @type {Dot[]} The devices in view. */
  dots: [],
  /** @type {{devices: number, dots: Dot[]} | null} All of them, as of some seconds ago. */
  fleet: null,
  /** @type {string | null} The selected device. A POI is then not selected. */
  device: null,
  /** @type {Position | null} */
  devicePosition: null,
  /** The next click on the map adds a site. */
  placingSite: false,
  editing: false,
  /** @type {(Position & {radius_m: number}) | null} Where the editor's POI would be. */
  draft: null,
  /** @type {import("./outline.js").Outline | null} The editor's polygon. */
  outline: null,
};

/** @type {{topics: Topic[], react: () => void}[]} */
const watchers = [];
/** @type {Set<Topic>} */
const pending = new Set();

/**
 * @param {Topic[]} topics
 * @param {() => void} react
 */
export const watch = (topics, react) => void watchers.push({ topics, react });

/**
 * Watchers react once a frame, however much has changed.
 * @param {Topic} topic
 */
export function changed(topic) {
  if (pending.size === 0) requestAnimationFrame(tell);
  pending.add(topic);
}

function tell() {
  const due = watchers.filter(({ topics }) => topics.some((topic) => pending.has(topic)));
  pending.clear();
  due.forEach(({ react }) => react());
}

/** @type {(poi: string | null, device?: string | null) => void} */
export function select(poi, device = null) {
  if (poi === state.selected && device === state.device) return;
  Object.assign(state, { selected: poi, device, devicePosition: null, slot: null, slotFence: null, occupants: [] });
  state.placingSite = false;
  const address = new URLSearchParams(poi === null ? { device: device ?? "" } : { poi });
  history.replaceState(null, "", (poi ?? device) === null ? location.pathname : `#${address}`);
  changed("selection");
}

/** @param {string} id */
export const selectDevice = (id) => select(null, id);

/**
 * Calls `ask` while the page is live and in sight: after each pause, and at once on a change of a topic.
 * @type {(pauseMs: number, topics: Topic[], ask: () => Promise<void>) => () => void} Gives a way to ask at once.
 */
export function poll(pauseMs, topics, ask) {
  let due = 0;
  const hurry = () => void (due = 0);
  watch(topics, hurry);
  const turn = async () => {
    if (performance.now() >= due && state.link === "live" && !document.hidden) {
      due = performance.now() + pauseMs;
      // What fails is asked for again, and a lost link is reported by its own watcher.
      await ask().catch(() => {});
    }
    setTimeout(turn, POLL_TURN_MS);
  };
  turn();
  return hurry;
}

/** The default `radius_m` of each purpose. */
export const USUAL_RADIUS_M = { catchment: 500, site: 250 };

/**
 * How far out a POI has something to show. A site's fence is small beside its traffic.
 * @param {Poi} poi
 */
export const extentOf = (poi) => (poi.site ? Math.max(poi.reach_m, USUAL_RADIUS_M.site) : poi.reach_m);

export const selectedPoi = () => state.pois.get(state.selected ?? "");

/** @param {string} id */
export const shownFence = (id) => (id === state.selected && state.slotFence) || state.fences.get(id);

/** The circle of equal area that the selected fence is scored against. That says nothing about a site. */
export function comparedCircle() {
  const fence = shownFence(state.selected ?? "")?.properties;
  return fence?.purpose === "site" ? undefined : fence?.circle;
}

/** @param {string} time */
export const secondsSince = (time) => (Date.now() + state.clockSkewMs - Date.parse(time)) / 1000;
