// Adding, moving and removing POIs. Keys that the form does not show are kept, unless the new kind of fence
// would refuse them.

/** @import {Fence, Poi} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { call, poiPath } from "./api.js";
import { camera, wrap } from "./camera.js";
import { attempt, byId, field, setText } from "./dom.js";
import { settled } from "./loader.js";
import { Outline } from "./outline.js";
import { confirmRemoval } from "./removal.js";
import { USUAL_RADIUS_M, changed, select, selectedPoi, state, watch } from "./state.js";
import { causeOf, nameOf, plural } from "./words.js";

const [id, name, lat, lon, kind, radius] = ["id", "name", "lat", "lon", "kind", "radius"].map((key) =>
  field(`field-${key}`),
);

const FIXED = {
  help: "It stays as you draw it.",
  keys: ["purpose", "min_stop", "min_stops", "min_gain", "window"],
  values: { enter_stop: "auto" },
};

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
  circle: FIXED,
  polygon: FIXED,
};

/** @typedef {{poi: Poi, keys: Record<string, any>, fence: Fence}} Original */
/** @type {Original | null} What is being edited, unless it is new. */
let original = null;

export function startEditor() {
  byId("add").onclick = () => open(null);
  byId("draw").onclick = () => open(null, "polygon");
  byId("edit").onclick = () =>
    edit().catch((error) => setText(byId("why"), `It cannot be edited now: ${causeOf(error)}.`));
  byId("cancel").onclick = closeEditor;
  byId("editor").oninput = showDraft;
  kind.onchange = () => {
    radius.value = "";
    startOutline();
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
  byId("remove-corner").onclick = () => state.outline?.removeChosen();
  watch(["draft"], showCorners);
  byId("remove").onclick = () => {
    const poi = selectedPoi();
    const text = "Every device inside gets an exit event. The fence and what it has learned are deleted.";
    if (poi) confirmRemoval("Remove", nameOf(poi), text, () => remove(poi));
  };
}

async function edit() {
  const poi = selectedPoi();
  if (!poi) return;
  const [keys, fence] = await Promise.all([call(poiPath(poi.id)), call(`${poiPath(poi.id)}/fence`)]);
  open({ poi, keys, fence });
}

/** @type {(edited: Original | null, newKind?: string) => void} */
function open(edited, newKind = usualKind()) {
  original = edited;
  const keys = edited?.keys ?? {};
  setText(byId("editor-title"), edited ? `Edit ${nameOf(edited.poi)}` : "Add a POI");
  setText(byId("editor-error"), "");
  [id.value, id.readOnly, name.value] = [edited?.poi.id ?? "", edited !== null, keys.name ?? ""];
  const position = keys.polygon ? edited?.poi : keys;
  [lat.value, lon.value] = [position?.lat ?? "", position?.lon ?? ""];
  kind.value = edited ? originalKind(edited) : newKind;
  radius.value = keys[radiusKey()] ?? "";
  [byId("editor").hidden, state.editing, state.placingSite] = [false, true, false];
  startOutline();
  showDraft();
  (edited ? name : id).focus();
}

/** A corridor's corners are not its own, so it can only be moved, as can a polygon with very many. */
function startOutline() {
  const isKept = original !== null && !isNewKind();
  if (kind.value !== "polygon") state.outline = null;
  else if (original && isKept) state.outline = original.keys.buffer_m ? null : Outline.of(original.fence.geometry);
  else state.outline = new Outline();
}

function showCorners() {
  byId("corner-fields").hidden = !state.outline;
  setText(byId("corners"), plural(state.outline?.corners().length ?? 0, "corner"));
  field("remove-corner").disabled = !state.outline?.canRemove();
}

/** @param {Original} edited */
const originalKind = ({ poi, keys }) => (keys.polygon ? "polygon" : kindOf(poi));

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

const isNewKind = () => !original || originalKind(original) !== kind.value;

export function closeEditor() {
  [byId("editor").hidden, state.editing, state.draft, state.outline] = [true, false, null, null];
  changed("draft");
  if (state.selected === null) requestAnimationFrame(() => byId("add").focus());
}

/** @param {Point} pixel */
export function placeDraft(pixel) {
  if (state.outline) return state.outline.add(pixel);
  const position = camera.toPosition(pixel);
  [lat.value, lon.value] = [position.lat.toFixed(6), position.lon.toFixed(6)];
  showDraft();
}

function showDraft() {
  const fixed = kind.value === "circle";
  const isDrawing = state.outline !== null;
  const help = isDrawing
    ? "Click the map to add a corner, and drag a corner to move it."
    : "Click the map to place it, or type its coordinates.";
  setText(byId("editor-help"), help);
  byId("position-fields").hidden = lat.disabled = lon.disabled = isDrawing;
  byId("radius-field").hidden = radius.disabled = kind.value === "polygon";
  setText(byId("kind-help"), KINDS[kind.value].help);
  setText(byId("radius-label"), fixed ? "Radius, in metres" : "Learn within, in metres");
  [radius.required, radius.placeholder] = [fixed, fixed ? "" : "default"];
  const present = isNewKind() ? undefined : state.counts.get(id.value)?.radius_m;
  const usual = fixed || radius.disabled ? 0 : (present ?? USUAL_RADIUS_M[kind.value === "site" ? "site" : "catchment"]);
  const placed = !isDrawing && lat.validity.valid && lon.validity.valid;
  state.draft = placed
    ? { lat: lat.valueAsNumber, lon: lon.valueAsNumber, radius_m: Math.abs(radius.valueAsNumber) || usual }
    : null;
  changed("draft");
}

async function save() {
  if (!original && state.pois.has(id.value)) throw new Error("a POI with this id exists: choose another id");
  /** @type {Record<string, any>} */
  const keys = { ...original?.keys, name: name.value || null };
  if (kind.value !== "polygon") {
    Object.assign(keys, { lat: lat.valueAsNumber, lon: lon.valueAsNumber, radius_m: null, circle_m: null });
    Object.assign(keys, { polygon: null, buffer_m: null });
    keys[radiusKey()] = radius.value ? radius.valueAsNumber : null;
  } else if (state.outline && (state.outline.isChanged || isNewKind())) {
    Object.assign(keys, { polygon: state.outline.geometry(), lat: null, lon: null, radius_m: null, circle_m: null });
  } else if (original && !state.outline) {
    const [east, north] = [lon.valueAsNumber - original.poi.lon, lat.valueAsNumber - original.poi.lat];
    if (typeof keys.polygon === "string" && (east || north)) throw new Error("its shape is WKT: move it by the API");
    keys.polygon = shifted(keys.polygon, east, north);
  }
  if (isNewKind()) changeKind(keys);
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

/** @param {Poi} poi */
async function remove(poi) {
  state.leaving.add(poi.id);
  await settled();
  await call(poiPath(poi.id), "DELETE").catch((error) => {
    state.leaving.delete(poi.id);
    throw error;
  });
}
