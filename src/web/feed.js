// The latest events, of all POIs or of the selected one.

/** @import {FenceEvent} from "./api.js" */
import { byId, element, keepChildren, setText } from "./dom.js";
import { state, watch } from "./state.js";
import { clock, duration, nameOf } from "./words.js";

const ROWS = 30;
/** Faster than this, nobody could read it. */
const REFRESH_MS = 400;
/** @type {Record<string, string | undefined>} */
const REASONS = {
  fence_changed: "fence changed",
  fence_removed: "POI removed",
  timeout: "went silent",
  erased: "erased",
};

let [paused, timer] = [false, 0];

export function startFeed() {
  byId("pause").onclick = () => {
    paused = !paused;
    byId("pause").setAttribute("aria-pressed", `${paused}`);
    setText(byId("pause"), paused ? "Resume" : "Pause");
    show();
  };
  watch(["events"], () => {
    timer ||= setTimeout(() => {
      timer = 0;
      if (!paused) show();
    }, REFRESH_MS);
  });
  watch(["selection"], () => {
    byId("feed").replaceChildren();
    show();
  });
  watch(["draft", "selection"], () => (byId("activity").hidden = state.editing || state.device !== null));
}

function show() {
  const events = state.events
    .filter(({ poi }) => (state.selected ?? poi) === poi)
    .slice(-ROWS)
    .reverse();
  keepChildren(
    byId("feed"),
    events.map(({ id }) => id),
    (_, place) => makeRow(events[place]),
  );
  byId("no-events").hidden = events.length > 0;
}

/** @param {FenceEvent} event */
function makeRow(event) {
  const poi = state.pois.get(event.poi);
  const where = state.selected === null && (poi ? nameOf(poi) : event.poi);
  const stay = state.selected !== null && event.duration_s !== undefined && `after ${duration(event.duration_s)}`;
  const note = [where, REASONS[event.reason] ?? stay].filter(Boolean).join(" · ");
  const row = element(
    "li",
    "",
    element("b", "", event.type),
    element("span", "device clipped", event.device),
    element("span", "quiet clipped", note),
    element("time", "quiet", clock(event.time)),
  );
  row.dataset.type = event.type;
  row.title = `${event.device}: ${event.type} ${event.poi}, ${event.time}`;
  return row;
}
