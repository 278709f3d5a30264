// Building the page. Text only ever goes in as text, never as markup.

import { causeOf } from "./words.js";

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @param {string} id */
export const dialog = (id) => /** @type {HTMLDialogElement} */ (byId(id));

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/**
 * Leaves unchanged text alone, so that it stays selected and is not read out again.
 * @param {Element} target
 * @param {string} text
 */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * Gives `parent` one child for each key. Children that stay are kept, and with them the focus.
 * @param {HTMLElement} parent
 * @param {string[]} keys
 * @param {(key: string, place: number) => HTMLElement} make
 */
export function keepChildren(parent, keys, make) {
  const wanted = new Set(keys);
  const children = /** @type {HTMLElement[]} */ ([...parent.children]);
  const old = new Map(children.map((child) => [child.dataset.key ?? "", child]));
  old.forEach((child, key) => wanted.has(key) || child.remove());
  return keys.map((key, place) => {
    const child = old.get(key) ?? make(key, place);
    child.dataset.key = key;
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
    return child;
  });
}

/** @param {number} milliseconds */
export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

/**
 * Disables a button while its action runs, and shows any failure in the element `report`.
 * @type {(button: string, report: string, action: () => Promise<void>) => Promise<void>}
 */
export async function attempt(button, report, action) {
  field(button).disabled = true;
  setText(byId(report), "");
  await action().catch((error) => setText(byId(report), `That did not work: ${causeOf(error)}`));
  field(button).disabled = false;
}
