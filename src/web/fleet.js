// The devices: those in view for the map, and a few of them for the list.

/** @import {Device} from "./api.js" */
import { call, hasToken } from "./api.js";
import { camera } from "./camera.js";
import { byId, element, field, keepChildren, setText } from "./dom.js";
import { changed, poll, secondsSince, selectDevice, state, watch } from "./state.js";
import { duration, nameOf, plural } from "./words.js";

const DOTS_MS = 1500;
const WHOLE_FLEET_MS = 15_000;
const LIST_MS = 3000;
/** The camera has come to rest after this long. */
const REST_MS = 150;
const [LISTED, LISTED_MATCHES] = [5, 30];

/** @type {{search: string, devices: Device[], more: boolean}} */
export const found = { search: "", devices: [], more: false };
let [wholeDue, resting] = [0, 0];

export function startFleet() {
  const loadDotsNow = poll(DOTS_MS, [], loadDots);
  watch(["view"], () => {
    clearTimeout(resting);
    resting = setTimeout(loadDotsNow, REST_MS);
  });
  field("search").addEventListener("input", poll(LIST_MS, ["selection"], loadList));
  watch(["fleet", "pois", "selection", "draft", "link"], showFirstCommand);
  watch(["fleet"], showList);
}

async function loadDots() {
  if (!state.fleet?.devices || performance.now() >= wholeDue) {
    state.fleet = await call("fleet");
    wholeDue = performance.now() + WHOLE_FLEET_MS;
  }
  state.dots = (await call(`fleet?bbox=${camera.bbox()}`)).dots;
  changed("fleet");
}

/** Has the whole fleet counted again. */
export const recountFleet = () => void (wholeDue = 0);

async function loadList() {
  if (byId("browse").hidden) return;
  const search = field("search").value.trim();
  const limit = `${search ? LISTED_MATCHES : LISTED}`;
  const { devices, next } = await call(`devices?${new URLSearchParams({ search, limit })}`);
  Object.assign(found, { search, devices, more: next !== null });
  if (!search && !found.more && devices.length !== state.fleet?.devices) recountFleet();
  changed("fleet");
}

function showList() {
  const { search, devices, more } = found;
  const total = plural(Math.max(state.fleet?.devices ?? 0, devices.length), "device");
  const some = search ? `${devices.length}${more ? "+" : ""} of ` : more ? `The first ${devices.length} of ` : "";
  setText(byId("device-tally"), some + total);
  byId("device-heading").hidden = devices.length === 0;
  const ids = devices.map(({ id }) => id);
  keepChildren(byId("devices"), ids, makeRow).forEach((row, place) => fillRow(row, devices[place]));
}

/** @param {string} id */
function makeRow(id) {
  const parts = [element("i", "key"), element("span", "clipped", id), element("small", "clipped"), element("b", "")];
  const button = element("button", "", ...parts);
  button.onclick = () => selectDevice(id);
  return element("li", "", button);
}

/** @type {(row: HTMLElement, device: Device) => void} */
function fillRow(row, device) {
  const [key, , where, age] = row.children[0].children;
  key.className = device.visits.length > 0 ? "key visiting" : "key outside";
  setText(where, whereabouts(device));
  setText(age, `${duration(secondsSince(device.time))} ago`);
}

/** @param {string} id */
export function poiName(id) {
  const poi = state.pois.get(id);
  return poi ? nameOf(poi) : id;
}

/** @param {Device} device */
export const whereabouts = ({ visits }) =>
  visits.length > 0 ? `At ${visits.map(({ poi }) => poiName(poi)).join(", ")}` : "Outside every fence";

function showFirstCommand() {
  const card = byId("no-fixes");
  const isBusy = state.editing || state.placingSite || state.selected !== null;
  card.hidden = state.fleet?.devices !== 0 || state.link !== "live" || isBusy;
  if (card.hidden) return;
  // It must not cover any fence.
  const home = byId(state.pois.size === 0 ? "map" : "browse");
  if (card.parentElement !== home) home.append(card);
  const { lat, lon } = state.pois.values().next().value ?? { lat: 47.3779, lon: 8.5403 };
  const fix = `{"id": "van1", "lat": ${+lat.toFixed(5)}, "lon": ${+lon.toFixed(5)}}`;
  const token = hasToken() ? ['-H "Authorization: Bearer $TOKEN"'] : [];
  const lines = [`curl ${new URL("api/fixes", location.href)}`, ...token, `-d '${fix}'`];
  setText(byId("first-command"), lines.join(" \\\n  "));
}
