// Numbers, times and names as people read them.

export const SOURCES = { learned: "Learned", default: "Waiting", fixed: "Fixed" };

/** @param {number} value */
export const number = (value) => Math.round(value).toLocaleString("en");

/**
 * @param {number} count
 * @param {string} one
 */
export const plural = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;

/** @param {number | null | undefined} share */
export const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)}%`);

/** @param {number} metres */
export const length = (metres) => (metres < 1000 ? `${number(metres)} m` : `${+(metres / 1000).toFixed(1)} km`);

/** @param {number} squareMetres */
export function area(squareMetres) {
  if (squareMetres < 1e4) return `${number(squareMetres)} m²`;
  return squareMetres < 1e6 ? `${(squareMetres / 1e4).toFixed(1)} ha` : `${(squareMetres / 1e6).toFixed(1)} km²`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 1) return "<1 s";
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/**
 * "7d" becomes "7 days", and "1m" becomes "minute", to follow "the last".
 * @param {string} span
 */
export function lastSpan(span) {
  const [, count, letter] = span.match(/^(\d+)([dhms])$/) ?? [];
  const unit = { d: "day", h: "hour", m: "minute", s: "second" }[letter];
  return !unit ? span : count === "1" ? unit : plural(Number(count), unit);
}

/** @param {string} time */
export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

/**
 * The time of day, with the date unless that is today.
 * @param {string} time
 */
export function moment(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return clock(time);
  return date.toLocaleString([], { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}

/** @param {string} slot */
export const slotName = (slot) => (slot === "all_day" ? "all day" : slot);

/** @param {import("./api.js").Poi} poi */
export const nameOf = (poi) => poi.name || poi.id;

/** @param {unknown} error */
export const causeOf = (error) => (error instanceof Error ? error.message : String(error));
