// The recent visits of the selected POI or device.

/** @import {Visit} from "./api.js" */
import { call, download } from "./api.js";
import { byId, element, keepChildren, setText } from "./dom.js";
import { poiName } from "./fleet.js";
import { poll, secondsSince, select, selectDevice, state, watch } from "./state.js";
import { causeOf, duration, moment } from "./words.js";

const VISITS_MS = 2000;
const ROWS = { poi: 8, device: 50 };

const kindOfSelection = () => (state.device === null ? "poi" : "device");
const filter = () => `${new URLSearchParams({ [kindOfSelection()]: state.device ?? state.selected ?? "" })}`;

export function startVisits() {
  poll(VISITS_MS, ["selection"], load);
  watch(["selection"], () => document.querySelectorAll(".visits").forEach((list) => list.replaceChildren()));
  for (const button of [byId("poi-csv"), byId("device-csv")]) {
    button.onclick = () =>
      download(`visits?format=csv&${filter()}`, "visits.csv").catch((error) => alert(causeOf(error)));
  }
}

async function load() {
  if ((state.device ?? state.selected) === null) return;
  const [kind, asked] = /** @type {const} */ ([kindOfSelection(), filter()]);
  /** @type {{visits: Visit[]}} */
  const { visits } = await call(`visits?order=newest&limit=${ROWS[kind]}&${asked}`);
  if (asked !== filter()) return;
  const keys = visits.map(({ visit }) => visit);
  const rows = keepChildren(byId(`${kind}-visits`), keys, (_, place) => makeRow(visits[place], kind));
  rows.forEach((row, place) => fillRow(row, visits[place]));
}

/** @type {(visit: Visit, kind: "poi" | "device") => HTMLElement} */
function makeRow({ poi, device, enter }, kind) {
  const link = element("button", "plain clipped", kind === "poi" ? device : poiName(poi));
  link.onclick = () => (kind === "poi" ? selectDevice(device) : state.pois.has(poi) && select(poi));
  return element("li", "", link, element("span", ""), element("time", "quiet", moment(enter)));
}

/** @type {(row: HTMLElement, visit: Visit) => void} */
function fillRow(row, { enter, duration_s }) {
  row.classList.toggle("open", duration_s === null);
  setText(row.children[1], duration_s === null ? `${duration(secondsSince(enter))} so far` : duration(duration_s));
}
