// Adding, moving and removing POIs. Keys that the form does not show are kept as they are.

/** @import {Poi, Position} from "./api.js" */
import { call, poiPath } from "./api.js";
import { camera, wrap } from "./camera.js";
import { byId, dialog, field, setText } from "./dom.js";
import { settled } from "./loader.js";
import { changed, select, selectedPoi, state } from "./state.js";
import { causeOf, nameOf } from "./words.js";

const [id, name, lat, lon, kind, radius] = ["id", "name", "lat", "lon", "kind", "radius"].map((key) =>
  field(`field-${key}`),
);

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
  kind.value = "circle_m" in keys ? "circle_m" : "radius_m";
  radius.value = keys[kind.value] ?? "";
  byId("shape-fields").hidden = "polygon" in keys;
  [byId("editor").hidden, state.editing] = [false, true];
  showDraft();
  (edited ? lat : id).focus();
}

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
  const fixed = kind.value === "circle_m";
  setText(byId("radius-label"), fixed ? "Radius, in metres" : "Learn within, in metres");
  [radius.required, radius.placeholder] = [fixed, fixed ? "" : "default"];
  const usual = state.counts.get(id.value)?.radius_m ?? (fixed || original?.keys.polygon ? 0 : 500);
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
    keys[kind.value] = radius.value ? radius.valueAsNumber : null;
  }
  await call(poiPath(id.value), "PUT", keys);
  select(id.value);
  closeEditor();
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
