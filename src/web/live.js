// Keeping the state in step with the daemon, and finding it again when it has been away.

/** @import {FenceEvent, Poi, Status} from "./api.js" */
import { Refusal, call, listen } from "./api.js";
import { pause } from "./dom.js";
import { changed, select, state } from "./state.js";
import { askForToken } from "./status.js";
import { causeOf, nameOf } from "./words.js";

const KEPT_EVENTS = 2000;
const EARLIER_EVENTS = 200;
const STATUS_MS = 2000;
const RETRY_MS = 1500;

/** @param {(event: FenceEvent) => void} onEvent */
export async function stayConnected(onEvent) {
  for (;;) {
    const session = new AbortController();
    const failure = await connect(session.signal, onEvent).catch((error) => error);
    session.abort();
    const locked = failure instanceof Refusal && [401, 403].includes(failure.status) && /token/.test(failure.message);
    state.link = locked ? "locked" : "lost";
    state.problem = causeOf(failure ?? "the daemon does not answer");
    state.fixesASecond = null;
    changed("link");
    await (locked ? askForToken() : pause(RETRY_MS));
  }
}

/**
 * @param {AbortSignal} signal
 * @param {(event: FenceEvent) => void} onEvent
 */
async function connect(signal, onEvent) {
  const { cursor } = await readStatus();
  const after = cursor === null ? "" : `&after=${Math.max(0, cursor - EARLIER_EVENTS)}`;
  const stream = listen(`events/stream?overview=true${after}`, signal, (kind, data) => {
    if (kind === "start") {
      Object.assign(state, { link: "live", events: [] });
      changed("link");
      changed("events");
    } else if (kind === "overview") {
      takeOverview(data);
    } else if (kind === "message") {
      if (state.events.push(data) > 2 * KEPT_EVENTS) state.events.splice(0, KEPT_EVENTS);
      onEvent(data);
      changed("events");
    }
  });
  // Asking also shows up a link that has died in silence.
  const keepAsking = async () => {
    for (await pause(STATUS_MS); !signal.aborted; await pause(STATUS_MS)) await readStatus();
  };
  await Promise.race([stream, keepAsking()]);
}

async function readStatus() {
  /** @type {Status} */
  const status = await call("status");
  const before = state.link === "live" ? state.status : null;
  const seconds = before ? (Date.parse(status.time) - Date.parse(before.time)) / 1000 : 0;
  state.fixesASecond = before && seconds > 0 ? Math.max(0, status.fixes - before.fixes) / seconds : null;
  state.clockSkewMs = Date.parse(status.time) - Date.now();
  state.status = status;
  changed("link");
  return status;
}

/** @param {{complete: boolean, changed: Poi[], removed: string[]}} overview */
function takeOverview(overview) {
  if (overview.complete) [state.pois, state.fences, state.counts, state.leaving].forEach((known) => known.clear());
  let renamed = overview.complete || overview.removed.length > 0;
  for (const poi of overview.changed) {
    const old = state.pois.get(poi.id);
    renamed ||= !old || nameOf(old) !== nameOf(poi);
    state.pois.set(poi.id, poi);
  }
  for (const id of overview.removed) {
    [state.pois, state.fences, state.counts, state.leaving].forEach((known) => known.delete(id));
  }
  const selected = state.selected ?? "";
  const isGone = overview.complete ? !state.pois.has(selected) : overview.removed.includes(selected);
  if (isGone && state.selected !== null) select(null);
  state.roster += Number(renamed);
  state.listed = true;
  changed("pois");
}
