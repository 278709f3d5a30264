// One POI: why its fence has its shape, how well it does, and who is inside.

/** @import {Counts, Properties} from "./api.js" */
import { byId, element, keepChildren, setText } from "./dom.js";
import { explainSite, showArrivals, waitOf } from "./sites.js";
import { changed, secondsSince, select, selectDevice, selectedPoi, shownFence, state, watch } from "./state.js";
import {
  SOURCES,
  area,
  clock,
  duration,
  lastSpan,
  length,
  nameOf,
  number,
  percent,
  plural,
  slotName,
} from "./words.js";

/** @type {string | undefined} */
let opened;
/** @type {Properties | undefined} The last scores that were measured, which stand in while a new shape has none. */
let measured;

export function startDetail() {
  byId("back").onclick = () => select(null);
  watch(["selection"], () => (measured = undefined));
  watch(["pois", "selection", "loaded", "draft"], show);
}

function show() {
  const poi = state.editing ? undefined : selectedPoi();
  byId("detail").hidden = !poi;
  if (poi?.id !== opened) moveFocus(poi?.id);
  document.title = poi ? `${nameOf(poi)} · geofenced` : "geofenced";
  if (!poi) return;
  const [fence, counts] = [shownFence(poi.id)?.properties, state.counts.get(poi.id)];
  const source = fence?.source ?? poi.source;
  setText(byId("title"), nameOf(poi));
  setText(byId("purpose"), poi.site ? "Site" : "Catchment");
  byId("purpose").hidden = source === "fixed";
  setText(byId("source"), SOURCES[source]);
  byId("source").dataset.source = source;
  byId("edit").hidden = byId("remove").hidden = poi.origin === "file";
  byId("in-file").hidden = poi.origin !== "file";
  setText(byId("why"), fence ? explain(fence, counts) : "Loading…");
  showSlots(counts?.slots ?? []);
  // A site's coverage is of stops, and says less than its precision and recall.
  showScores(fence?.purpose === "site" ? undefined : fence);
  showArrivals(fence);
  showFacts(fence);
  showTags(fence?.tags ?? {});
  showOccupants(poi.occupants);
}

/** @param {string | undefined} id */
function moveFocus(id) {
  const row = [...byId("pois").querySelectorAll("li")].find((item) => item.dataset.key === opened);
  if (id !== undefined) byId("title").focus();
  else if (!state.editing && state.device === null) row?.querySelector("button")?.focus();
  opened = id;
}

/** @type {(fence: Properties, counts: Counts | undefined) => string} */
function explain(fence, counts) {
  if (fence.source === "fixed") return "This shape was drawn, and does not learn.";
  if (!counts) return "Loading…";
  const [near, during] = [`within ${length(counts.radius_m)}`, `in the last ${lastSpan(counts.window)}`];
  const limited = fence.limited ? " Borders or neighbours keep it smaller than it could be." : "";
  const borrowed =
    fence.source === "learned" && state.slot !== null && state.slot !== fence.slot
      ? " This slot uses the all-day fence until its own proves better."
      : "";
  if (fence.purpose === "site") return `${explainSite(fence, counts)}${limited}${borrowed}`;
  if (fence.source === "default") {
    const next =
      counts.users < counts.min_users ? `Learning starts at ${counts.min_users}.` : "The next round learns from them.";
    const shape = state.pois.get(fence.poi)?.walks ? "The nearest ground on foot" : "A circle";
    return `${shape} for now: ${plural(counts.users, "device")} came ${near} ${during}. ${next}${limited}`;
  }
  const own = fence.slot === "all_day" ? "" : ` during “${fence.slot}”`;
  return (
    `${plural(fence.users ?? 0, "device")} came ${near}${own} ${during}. ` +
    `The fence spends its area on the cells that most of them passed through.${limited}${borrowed}`
  );
}

/** @param {string[]} slots */
function showSlots(slots) {
  byId("slots").hidden = slots.length < 2;
  // No slot has an empty name, so that stands for what is in force.
  const buttons = keepChildren(byId("slots"), ["", ...slots], (slot) => {
    const button = element("button", "clipped", slot ? slotName(slot) : "Now");
    button.onclick = () => {
      Object.assign(state, { slot: slot || null, slotFence: null });
      changed("selection");
    };
    return button;
  });
  buttons.forEach((button) => button.setAttribute("aria-pressed", `${button.dataset.key === (state.slot ?? "")}`));
}

/** @param {Properties | undefined} fence */
function showScores(fence) {
  byId("scores").hidden = fence?.source !== "learned";
  if (fence?.coverage != null) measured = fence;
  for (const [shape, share] of Object.entries({ fence: measured?.coverage, circle: measured?.circle_coverage })) {
    setText(byId(`${shape}-share`), percent(share));
    byId(`${shape}-bar`).style.width = `${(share ?? 0) * 100}%`;
  }
  const fixes = plural(measured?.coverage_fixes ?? 0, "later fix", "later fixes");
  const sample = `Share of ${fixes} that fell inside${measured === fence ? "." : " the last shape."}`;
  setText(byId("sample"), measured ? sample : "Waiting for new fixes to measure it on.");
}

/** @param {Properties | undefined} fence */
function showFacts(fence) {
  const facts = [
    ["Stops", fence?.stops !== undefined && number(fence.stops)],
    ["Wait", fence?.enter_stop_s !== undefined && waitOf(fence.enter_stop_s)],
    ["Area", fence && area(fence.area_m2)],
    ["Version", fence?.version && number(fence.version)],
    ["Changed", fence?.time && `${duration(secondsSince(fence.time))} ago`],
    ["Proven gap", fence?.gap !== undefined && `${(fence.gap * 100).toFixed(1)}%`],
  ].filter(([, value]) => value);
  byId("facts").classList.toggle("many", facts.length > 4);
  const terms = facts.map(([term]) => `${term}`);
  const entries = keepChildren(byId("facts"), terms, (term) =>
    element("div", "", element("dt", "", term), element("dd", "")),
  );
  entries.forEach((entry, place) => setText(entry.children[1], `${facts[place][1]}`));
}

/** @param {Record<string, string>} tags */
function showTags(tags) {
  const texts = Object.entries(tags).map(([name, value]) => `${name}: ${value}`);
  keepChildren(byId("tags"), texts, (text) => element("li", "", text));
}

/** @param {number} total */
function showOccupants(total) {
  const { occupants } = state;
  setText(byId("occupancy"), number(total > 100 ? total : occupants.length));
  const chips = keepChildren(
    byId("occupants"),
    occupants.map(({ device }) => device),
    (device) => {
      const button = element("button", "clipped", device);
      button.onclick = () => selectDevice(device);
      return element("li", "", button);
    },
  );
  chips.forEach((chip, place) => (chip.title = `${occupants[place].device}, since ${clock(occupants[place].since)}`));
}
