// One device: where it is, and erasing it.

/** @import {Device, Position} from "./api.js" */
import { call, devicePath } from "./api.js";
import { camera } from "./camera.js";
import { byId, field, setText } from "./dom.js";
import { recountFleet, whereabouts } from "./fleet.js";
import { addSite } from "./new-site.js";
import { confirmRemoval } from "./removal.js";
import { changed, poll, secondsSince, select, state, watch } from "./state.js";
import { causeOf, duration, length } from "./words.js";

const DEVICE_MS = 1500;
const SURROUNDINGS_M = 400;

/** @type {Promise<void>} */
let loading = Promise.resolve();
let isLeaving = false;

export function startDevice() {
  byId("device-back").onclick = () => select(null);
  byId("site-here").onclick = () => state.devicePosition && addSite(state.devicePosition, "device-error");
  byId("erase").onclick = confirmErasure;
  watch(["selection"], show);
  poll(DEVICE_MS, ["selection"], () => (loading = load()));
}

function show() {
  byId("device").hidden = state.device === null;
  if (state.device === null) return;
  setText(byId("device-title"), state.device);
  setText(byId("last-fix"), "Loading…");
  setText(byId("device-error"), "");
  byId("device-title").focus();
}

async function load() {
  const id = state.device;
  if (id === null || isLeaving) return;
  /** @type {Device | Error} */
  const device = await call(devicePath(id)).catch((error) => error);
  if (id !== state.device) return;
  field("site-here").disabled = device instanceof Error;
  if (device instanceof Error) return setText(byId("last-fix"), `It cannot be shown: ${causeOf(device)}.`);
  const isSeen = (/** @type {Position} */ position) => camera.sees({ ...position, reach_m: 0 });
  const before = state.devicePosition;
  // The map follows it, unless the user has looked away.
  if (!before || (isSeen(before) && !isSeen(device))) camera.frame([{ ...device, reach_m: SURROUNDINGS_M }]);
  state.devicePosition = { lat: device.lat, lon: device.lon };
  const accuracy = device.accuracy_m === null ? "" : ` ± ${length(device.accuracy_m)}`;
  const position = `${device.lat.toFixed(5)}, ${device.lon.toFixed(5)}${accuracy}`;
  const age = duration(secondsSince(device.time));
  setText(byId("last-fix"), `${whereabouts(device)}. Its last fix was ${age} ago, at ${position}.`);
  changed("fleet");
}

function confirmErasure() {
  const id = state.device ?? "";
  const text = "Its visits end, and its position, counts and logged events are deleted. A new fix brings it back.";
  confirmRemoval("Erase", id, text, async () => {
    isLeaving = true;
    await loading;
    await call(devicePath(id), "DELETE").finally(() => (isLeaving = false));
    state.events = state.events.filter(({ device }) => device !== id);
    recountFleet();
  });
}
