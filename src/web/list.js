// The searchable list of POIs. Only its first rows are in the page, so its length costs nothing.

/** @import {Poi} from "./api.js" */
import { byId, element, field, keepChildren, setText } from "./dom.js";
import { found as devices } from "./fleet.js";
import { progressOf } from "./sites.js";
import { select, state, watch } from "./state.js";
import { SOURCES, nameOf, number, plural } from "./words.js";

const ROWS_AT_ONCE = 100;
const [search, list] = [field("search"), byId("pois")];
const order = new Intl.Collator(undefined, { numeric: true });

/** @type {{id: string, name: string, text: string}[]} */
let sorted = [];
let [sortedRoster, rows] = [-1, ROWS_AT_ONCE];

/** @param {string} text */
const plain = (text) =>
  text
    .normalize("NFD")
    .replace(/[\u0300-\u036f]/g, "")
    .toLowerCase();

export function startList() {
  search.oninput = () => showRows(ROWS_AT_ONCE);
  byId("more").onclick = () => showRows(rows + ROWS_AT_ONCE);
  byId("browse").onkeydown = moveFocus;
  watch(["pois", "selection", "draft"], () => showRows(rows));
  watch(["fleet"], showNoMatch);
}

/** @param {number} count */
function showRows(count) {
  rows = count;
  byId("browse").hidden = (state.selected ?? state.device) !== null || state.editing;
  if (byId("browse").hidden) return;
  if (sortedRoster !== state.roster) {
    sorted = [...state.pois.values()].map((poi) => ({
      id: poi.id,
      name: nameOf(poi),
      text: plain(`${poi.id} ${nameOf(poi)}`),
    }));
    sorted.sort((one, other) => order.compare(one.name, other.name));
    sortedRoster = state.roster;
  }
  const words = plain(search.value).split(" ");
  const found = sorted.filter(({ text }) => words.every((word) => text.includes(word)));
  const ids = found.slice(0, rows).map(({ id }) => id);
  keepChildren(list, ids, makeRow).forEach((row, place) => fillRow(row, ids[place]));
  const some = found.length < sorted.length ? `${number(found.length)} of ` : "";
  setText(byId("tally"), some + plural(sorted.length, "POI"));
  byId("more").hidden = found.length <= rows;
  byId("poi-heading").hidden = found.length === 0;
  showNoMatch();
}

function showNoMatch() {
  const isAnswered = devices.search !== "" && devices.search === search.value.trim();
  byId("no-match").hidden = !isAnswered || list.children.length + devices.devices.length > 0;
  setText(byId("no-match"), `No POI or device has “${search.value}” in its name or id.`);
}

/** @param {string} id */
function makeRow(id) {
  const button = element(
    "button",
    "",
    element("i", ""),
    element("span", "clipped"),
    element("small", "clipped"),
    element("b", ""),
  );
  button.onclick = () => select(id);
  return element("li", "", button);
}

/** @type {(row: HTMLElement, id: string) => void} */
function fillRow(row, id) {
  const [poi, [, name, note, inside]] = [state.pois.get(id), row.children[0].children];
  if (!poi) return;
  row.dataset.source = poi.source;
  row.classList.toggle("site", poi.site !== undefined);
  setText(name, nameOf(poi));
  setText(note, summaryOf(poi));
  setText(inside, number(poi.occupants));
}

/** @param {Poi} poi */
function summaryOf(poi) {
  if (poi.site) return `Site · ${progressOf(poi.site)}`;
  if (poi.source === "fixed") return SOURCES.fixed;
  return `Catchment · ${poi.source === "learned" ? `learned, version ${poi.version}` : "waiting for traffic"}`;
}

/** @param {KeyboardEvent} event */
function moveFocus(event) {
  const stops = [search, ...list.querySelectorAll("button"), ...byId("devices").querySelectorAll("button")];
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  // The devices may still be those of an earlier search.
  const isCurrent = list.children.length > 0 || devices.search === search.value.trim();
  if (event.key === "Enter" && event.target === search && isCurrent) stops[1]?.click();
  if (!step) return;
  event.preventDefault();
  stops[stops.findIndex((stop) => stop === event.target) + step]?.focus();
}
