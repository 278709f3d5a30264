// Adding, moving and removing POIs. Keys that the form does not show are kept, unless the new kind of fence
// would refuse them.

/** @import {Poi, Position} from "./api.js" */
import { call, poiPath } from "./api.js";
import { camera, wrap } from "./camera.js";
import { byId, dialog, field, setText } from "./dom.js";
import { settled } from "./loader.js";
import { USUAL_RADIUS_M, changed, select, selectedPoi, state } from "./state.js";
import { causeOf, nameOf } from "./words.js";

const [id, name, lat, lon, kind, radius] = ["id", "name", "lat", "lon", "kind", "radius"].map((key) =>
  field(`field-${key}`),
);

/**
 * Each kind of fence, with the keys that it refuses and the values that it refuses.
 * @type {Record<string, {help: string, keys: string[], values: Record<string, string>}>}
 */
const KINDS = {
  catchment: {
    help: "It learns the busiest streets nearby, to reach as many people as possible.",
    keys: ["min_stops"],
    values: { enter_stop: "auto" },
  },
  site: {
    help: "It learns where vehicles stop, so that an enter means an arrival. The POI may be about 100 m off.",
    keys: ["max_area", "min_area", "area_weight", "cover", "alpha", "pin_poi", "connected"],
    values: { min_stop: "off" },
  },
  circle: {
    help: "It stays as you draw it.",
    keys: ["purpose", "min_stop", "min_stops", "min_gain", "window"],
    values: { enter_stop: "auto" },
  },
};

/** @typedef {{poi: Poi, keys: Record<string, any>}} Original */
/** @type {Original | null} What is being edited, unless it is new. */
let original = null;

export function startEditor() {
  byId("add").onclick = byId("add-first").onclick = () => open(null);
  byId("edit").onclick = () =>
    edit().catch((error) => setText(byId("why"), `It cannot be edited now: ${causeOf(error)}.`));
  byId("cancel").onclick = closeEditor;
  byId("editor").oninput = showDraft;
  kind.onchange = () => {
    radius.value = "";
    showDraft();
  };
  lat.onchange = lon.onchange = () => {
    const disc = state.draft && { ...state.draft, reach_m: 2 * state.draft.radius_m };
    if (disc && !camera.sees({ ...disc, reach_m: 0 })) camera.frame([disc]);
  };
  byId("editor").onsubmit = (event) => {
    event.preventDefault();
    attempt("save", "editor-error", save);
  };
  byId("remove").onclick = confirmRemoval;
  byId("keep").onclick = () => dialog("removal").close();
}

async function edit() {
  const poi = selectedPoi();
  if (poi) open({ poi, keys: await call(poiPath(poi.id)) });
}

/** @param {Original | null} edited */
function open(edited) {
  original = edited;
  const keys = edited?.keys ?? {};
  setText(byId("editor-title"), edited ? `Edit ${nameOf(edited.poi)}` : "Add a POI");
  setText(byId("editor-error"), "");
  [id.value, id.readOnly, name.value] = [edited?.poi.id ?? "", edited !== null, keys.name ?? ""];
  const position = keys.polygon ? edited?.poi : keys;
  [lat.value, lon.value] = [position?.lat ?? "", position?.lon ?? ""];
  kind.value = edited ? kindOf(edited.poi) : usualKind();
  radius.value = keys[radiusKey()] ?? "";
  byId("shape-fields").hidden = byId("kind-help").hidden = "polygon" in keys;
  [byId("editor").hidden, state.editing] = [false, true];
  showDraft();
  (edited ? lat : id).focus();
}

/** @param {Poi} poi */
function kindOf(poi) {
  if (poi.source === "fixed") return "circle";
  return poi.site ? "site" : "catchment";
}

/** Whoever has mostly sites is likely to add another. */
function usualKind() {
  const kinds = [...state.pois.values()].map(kindOf);
  const count = (/** @type {string} */ wanted) => kinds.filter((other) => other === wanted).length;
  return count("site") > count("catchment") ? "site" : "catchment";
}

const radiusKey = () => (kind.value === "circle" ? "circle_m" : "radius_m");

const isNewKind = () => !original || kindOf(original.poi) !== kind.value;

export function closeEditor() {
  [byId("editor").hidden, state.editing, state.draft] = [true, false, null];
  changed("draft");
  if (state.selected === null) requestAnimationFrame(() => byId("add").focus());
}

/** @param {Position} position */
export function placeDraft(position) {
  [lat.value, lon.value] = [position.lat.toFixed(6), position.lon.toFixed(6)];
  showDraft();
}

function showDraft() {
  const fixed = kind.value === "circle";
  setText(byId("kind-help"), KINDS[kind.value].help);
  setText(byId("radius-label"), fixed ? "Radius, in metres" : "Learn within, in metres");
  [radius.required, radius.placeholder] = [fixed, fixed ? "" : "default"];
  const present = isNewKind() ? undefined : state.counts.get(id.value)?.radius_m;
  const usual = fixed ? 0 : (present ?? USUAL_RADIUS_M[kind.value === "site" ? "site" : "catchment"]);
  const placed = lat.validity.valid && lon.validity.valid;
  state.draft = placed
    ? { lat: lat.valueAsNumber, lon: lon.valueAsNumber, radius_m: Math.abs(radius.valueAsNumber) || usual }
    : null;
  changed("draft");
}

async function save() {
  if (!original && state.pois.has(id.value)) throw new Error("a POI with this id exists: choose another id");
  /** @type {Record<string, any>} */
  const keys = { ...original?.keys, name: name.value || null };
  if (original && keys.polygon) {
    keys.polygon = shifted(keys.polygon, lon.valueAsNumber - original.poi.lon, lat.valueAsNumber - original.poi.lat);
  } else {
    Object.assign(keys, { lat: lat.valueAsNumber, lon: lon.valueAsNumber, radius_m: null, circle_m: null });
    keys[radiusKey()] = radius.value ? radius.valueAsNumber : null;
    if (isNewKind()) changeKind(keys);
  }
  await call(poiPath(id.value), "PUT", keys);
  select(id.value);
  closeEditor();
}

/** @param {Record<string, any>} keys */
function changeKind(keys) {
  const refused = KINDS[kind.value];
  keys.purpose = kind.value;
  refused.keys.forEach((key) => delete keys[key]);
  for (const [key, value] of Object.entries(refused.values)) {
    if (`${keys[key]}`.trim().toLowerCase() === value) delete keys[key];
  }
}

/** @type {(geojson: any, east: number, north: number) => any} */
function shifted(geojson, east, north) {
  if (typeof geojson !== "object" || geojson === null) return geojson;
  if (!Array.isArray(geojson)) {
    const members = Object.entries(geojson).filter(([key]) => key !== "bbox");
    return Object.fromEntries(
      members.map(([key, value]) => [key, key === "properties" ? value : shifted(value, east, north)]),
    );
  }
  if (typeof geojson[0] === "object" || geojson.length < 2) return geojson.map((part) => shifted(part, east, north));
  return east || north ? [wrap(Number(geojson[0]) + east, 360), Number(geojson[1]) + north] : geojson;
}

function confirmRemoval() {
  const poi = selectedPoi();
  if (!poi) return;
  setText(byId("removal-title"), `Remove ${nameOf(poi)}?`);
  setText(byId("removal-error"), "");
  byId("confirm-removal").onclick = () => attempt("confirm-removal", "removal-error", () => remove(poi));
  dialog("removal").showModal();
}

/** @param {Poi} poi */
async function remove(poi) {
  state.leaving.add(poi.id);
  await settled();
  await call(poiPath(poi.id), "DELETE").catch((error) => {
    state.leaving.delete(poi.id);
    throw error;
  });
  dialog("removal").close();
  select(null);
}

/** @type {(button: string, report: string, action: () => Promise<void>) => Promise<void>} */
async function attempt(button, report, action) {
  field(button).disabled = true;
  await action().catch((error) => setText(byId(report), `That did not work: ${causeOf(error)}`));
  field(button).disabled = false;
}
