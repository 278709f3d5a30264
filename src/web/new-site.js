// Adding a site with one click. It can be named afterwards.

/** @import {Position} from "./api.js" */
import { call, poiPath } from "./api.js";
import { attempt, byId, setText } from "./dom.js";
import { changed, select, state, watch } from "./state.js";

export function startNewSite() {
  byId("add-site").onclick = () => setPlacingSite(!state.placingSite);
  watch(["draft", "selection"], () => {
    byId("add-site").setAttribute("aria-pressed", `${state.placingSite}`);
    setText(byId("add-site"), state.placingSite ? "Click the map" : "Add site");
  });
}

/** @param {boolean} isPlacing */
export function setPlacingSite(isPlacing) {
  state.placingSite = isPlacing;
  changed("draft");
}

/** @type {(position: Position, report?: string) => Promise<void>} */
export function addSite({ lat, lon }, report = "site-error") {
  setPlacingSite(false);
  // A number that had been another site's would mix their visits.
  const id = `site-${Date.now().toString(36)}`;
  const name = `Site ${[...state.pois.values()].filter((poi) => poi.site).length + 1}`;
  return attempt("add-site", report, async () => {
    await call(poiPath(id), "PUT", { name, lat: +lat.toFixed(6), lon: +lon.toFixed(6), purpose: "site" });
    select(id);
  });
}
