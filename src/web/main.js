// Starts the page's parts.

import { startDetail } from "./detail.js";
import { startDevice } from "./device.js";
import { byId } from "./dom.js";
import { closeEditor, placeDraft, startEditor } from "./editor.js";
import { startFeed } from "./feed.js";
import { startFleet } from "./fleet.js";
import { startList } from "./list.js";
import { stayConnected } from "./live.js";
import { startLoading } from "./loader.js";
import { startMap } from "./map.js";
import { setPlacingSite, startNewSite } from "./new-site.js";
import { pulse } from "./pulses.js";
import { startRejections } from "./rejections.js";
import { select, state } from "./state.js";
import { startStatus } from "./status.js";
import { startStreets } from "./streets.js";
import { startTiles } from "./tiles.js";
import { startVisits } from "./visits.js";

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  select(address.get("poi"), address.has("poi") ? null : address.get("device"));
}

/** @param {KeyboardEvent} event */
function takeShortcut(event) {
  if (document.querySelector("dialog[open]")) return;
  if (event.key === "Escape") {
    if (state.editing) closeEditor();
    else if (state.placingSite) setPlacingSite(false);
    else select(null);
  } else if (event.key === "/" && !state.editing && !(event.target instanceof HTMLInputElement)) {
    event.preventDefault();
    select(null);
    requestAnimationFrame(() => byId("search").focus());
  }
}

startStatus();
startList();
startDetail();
startFeed();
startEditor();
startNewSite();
startFleet();
startDevice();
startVisits();
startRejections();
startTiles();
startStreets();
startMap(placeDraft);
startLoading();
followAddress();
addEventListener("hashchange", followAddress);
addEventListener("keydown", takeShortcut);
stayConnected(pulse);
