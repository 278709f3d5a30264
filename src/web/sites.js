// What the page says about a site, whose fence is the place where vehicles stop.

/** @import {Counts, Properties, SiteFigures} from "./api.js" */
import { byId, setText } from "./dom.js";
import { duration, lastSpan, percent, plural } from "./words.js";

/** @param {number} seconds */
export function waitOf(seconds) {
  if (seconds === 0) return "none";
  if (seconds < 10) return `${+seconds.toPrecision(2)} s`;
  return seconds < 300 ? `${Math.round(seconds)} s` : duration(seconds);
}

/**
 * A few words for the list and the map.
 * @param {SiteFigures} site
 */
export function progressOf({ stops, note }) {
  if (!note) return `learned from ${plural(stops, "stop")}`;
  return stops === 0 ? "no stops yet" : `${plural(stops, "stop")} so far`;
}

/** @type {(fence: Properties, counts: Counts) => string} */
export function explainSite({ note, stops = 0, enter_stop_s: wait = 0, slot = "all_day" }, counts) {
  const own = slot === "all_day" ? "" : ` during “${slot}”`;
  const basis = `${plural(stops, "stop")}${own} in the last ${lastSpan(counts.window)}`;
  const shape = note ?? `The fence outlines where vehicles stand, from ${basis}.`;
  const rule =
    wait > 0
      ? `A device enters once it has stood inside for ${waitOf(wait)}.`
      : "A device enters as soon as it is inside.";
  return `${shape} ${rule}`;
}

/** @param {Properties | undefined} fence */
export function showArrivals(fence) {
  byId("arrivals").hidden = fence?.purpose !== "site";
  for (const [name, share] of Object.entries({ precision: fence?.precision, recall: fence?.recall })) {
    setText(byId(`${name}-share`), percent(share));
    byId(`${name}-bar`).style.width = `${(share ?? 0) * 100}%`;
  }
  const measured = fence?.precision != null || fence?.recall != null;
  const sample = `Precision and recall, over ${plural(fence?.calls ?? 0, "later stop")}.`;
  setText(byId("calls"), measured ? sample : "Waiting for vehicles to come and go, to measure it on.");
}
