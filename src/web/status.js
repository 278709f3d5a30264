// Saying how the daemon and the link to it are, and asking for the token.

import { hasToken, keepToken } from "./api.js";
import { byId, dialog, field, setText } from "./dom.js";
import { state, watch } from "./state.js";
import { number } from "./words.js";

const LINKS = { connecting: "Connecting", live: "Live", locked: "Locked", lost: "Disconnected", unready: "Not ready" };

export function startStatus() {
  watch(["link", "pois", "draft"], show);
}

function show() {
  const { status, fixesASecond, problem } = state;
  const link = state.link === "live" && status?.trouble ? "unready" : state.link;
  document.body.dataset.link = link;
  setText(byId("link"), LINKS[link]);
  const rate = fixesASecond && (fixesASecond < 10 ? fixesASecond.toFixed(1) : number(fixesASecond));
  setText(byId("rate"), link === "live" && rate !== null ? `${rate} fixes/s` : "");
  const stale = state.listed ? ", and showing what was last known" : "";
  const banner =
    link === "lost"
      ? `Disconnected: ${problem}. Trying again${stale}.`
      : `The daemon is not ready: ${status?.trouble}.`;
  byId("banner").hidden = link !== "lost" && link !== "unready";
  setText(byId("banner"), byId("banner").hidden ? "" : banner);
  byId("empty").hidden = !state.listed || state.pois.size > 0 || state.link !== "live";
  document.body.classList.toggle("read-only", status?.may_write === false);
  setText(byId("attribution"), status?.tiles?.attribution ?? "");
}

/** @returns {Promise<void>} */
export function askForToken() {
  const login = dialog("login");
  setText(byId("login-error"), hasToken() ? "That token is wrong, or may not read." : "");
  field("token").value = "";
  login.showModal();
  return new Promise((resolve) => {
    // There is nothing to see without it, so the dialog comes back if it is dismissed.
    login.onclose = () => login.showModal();
    byId("login-form").onsubmit = (event) => {
      event.preventDefault();
      keepToken(field("token").value.trim());
      login.onclose = () => resolve();
      login.close();
    };
  });
}
