// Asking before something is deleted for good.

import { attempt, byId, dialog, setText } from "./dom.js";
import { select } from "./state.js";

/** @type {(verb: string, name: string, consequence: string, remove: () => Promise<void>) => void} */
export function confirmRemoval(verb, name, consequence, remove) {
  setText(byId("removal-title"), `${verb} ${name}?`);
  setText(byId("removal-text"), consequence);
  setText(byId("confirm-removal"), verb);
  setText(byId("removal-error"), "");
  byId("keep").onclick = () => dialog("removal").close();
  byId("confirm-removal").onclick = () =>
    attempt("confirm-removal", "removal-error", async () => {
      await remove();
      dialog("removal").close();
      select(null);
    });
  dialog("removal").showModal();
}
