// What the daemon is rejecting, and the remedy.

/** @import {Rejection} from "./api.js" */
import { call } from "./api.js";
import { byId, element, keepChildren, setText } from "./dom.js";
import { poll, secondsSince } from "./state.js";
import { duration, number } from "./words.js";

const REJECTIONS_MS = 3000;
/** An older rejection no longer calls for attention. */
const FRESH_S = 600;
/** These are usual, and lose nothing. */
const HARMLESS = ["ignored", "retained"];

export const startRejections = () => void poll(REJECTIONS_MS, [], load);

async function load() {
  /** @type {{rejections: Rejection[]}} */
  const { rejections } = await call("rejections");
  byId("rejections").hidden = rejections.length === 0;
  if (rejections.length === 0) return;
  const total = rejections.reduce((sum, { count }) => sum + count, 0);
  const fresh = rejections.find(({ reason, time }) => !HARMLESS.includes(reason) && secondsSince(time) < FRESH_S);
  const latest = (fresh ?? rejections[0]).reason.replaceAll("_", " ");
  setText(byId("rejected"), `${number(total)} rejected · latest: ${latest}`);
  byId("rejections").classList.toggle("fresh", fresh !== undefined);
  // A steady order keeps the text still while it is read.
  rejections.sort((one, other) => one.reason.localeCompare(other.reason));
  const reasons = rejections.map(({ reason }) => reason);
  const rows = keepChildren(byId("reasons"), reasons, (_, place) => {
    return element("li", "", element("b", ""), element("p", "", rejections[place].remedy), element("p", "quiet"));
  });
  rows.forEach((row, place) => fillRow(row, rejections[place]));
}

/** @type {(row: HTMLElement, rejection: Rejection) => void} */
function fillRow(row, { count, cause, time, topic, device }) {
  setText(row.children[0], `${number(count)} × ${cause}.`);
  const origin = [device && ` from ${device}`, topic && topic !== device && ` on ${topic}`].filter(Boolean).join("");
  setText(row.children[2], `The latest came ${duration(secondsSince(time))} ago${origin}.`);
}
