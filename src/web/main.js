// Starts the page's parts.

import { startDetail } from "./detail.js";
import { byId } from "./dom.js";
import { closeEditor, placeDraft, startEditor } from "./editor.js";
import { startFeed } from "./feed.js";
import { startList } from "./list.js";
import { stayConnected } from "./live.js";
import { startLoading } from "./loader.js";
import { startMap } from "./map.js";
import { pulse } from "./pulses.js";
import { select, state } from "./state.js";
import { startStatus } from "./status.js";

const followAddress = () => select(new URLSearchParams(location.hash.slice(1)).get("poi"));

/** @param {KeyboardEvent} event */
function takeShortcut(event) {
  if (document.querySelector("dialog[open]")) return;
  if (event.key === "Escape") {
    if (state.editing) closeEditor();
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
startMap(placeDraft);
startLoading();
followAddress();
addEventListener("hashchange", followAddress);
addEventListener("keydown", takeShortcut);
stayConnected(pulse);
