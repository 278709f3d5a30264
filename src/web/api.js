// The daemon's API. The token travels in a header, never in a URL.

/**
 * @typedef {{lat: number, lon: number}} Position
 * @typedef {"learned" | "default" | "fixed"} Source
 * @typedef {{stops: number, enter_stop_s: number, precision: number | null, recall: number | null, calls: number,
 *   note?: string}} SiteFigures
 * @typedef {Position & {id: string, name: string | null, origin: "file" | "api", reach_m: number,
 *   source: Source, version: number, occupants: number, site?: SiteFigures, walks?: true}} Poi
 * @typedef {{source: Source, poi: string, area_m2: number, version?: number, time?: string, limited?: boolean,
 *   users?: number, slot?: string, during?: string, gap?: number, coverage?: number | null,
 *   circle_coverage?: number | null, coverage_fixes?: number, circle?: Position & {radius_m: number},
 *   purpose?: "site", tags?: Record<string, string>} & Partial<SiteFigures>} Properties
 * @typedef {{type: "Polygon", coordinates: number[][][]} | {type: "MultiPolygon", coordinates: number[][][][]}} Geometry
 * @typedef {{id: string, properties: Properties, geometry: Geometry}} Fence
 * @typedef {{poi: string, slot: string, slots: string[], window: string, users: number, min_users: number,
 *   radius_m: number, bbox: number[], counts: number[][], stops?: number[][], passing?: number[][]}} Counts
 * @typedef {Position & {device: string, since: string}} Occupant
 * @typedef {Position & {id: string, type: string, poi: string, device: string, time: string, reason: string,
 *   duration_s?: number}} FenceEvent
 * @typedef {Position & {id: string, time: string, accuracy_m: number | null, visits: {poi: string}[]}} Device
 * @typedef {Position & {id: string, devices: number, visiting: number}} Dot
 * @typedef {{visit: string, poi: string, device: string, enter: string, exit: string | null,
 *   duration_s: number | null}} Visit
 * @typedef {{reason: string, count: number, cause: string, remedy: string, time: string, topic: string | null,
 *   device: string | null}} Rejection
 * @typedef {{time: string, trouble: string | null, fixes: number, cursor: number | null, may_write: boolean,
 *   tiles: {url: string, attribution: string} | null, osm_tile_url: string | null}} Status
 */

const TOKEN_KEY = "geofenced-token";
const PATIENCE_MS = 15_000;

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;

/** @param {string} token */
export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);

/** @param {string} id */
export const poiPath = (id) => `pois/${encodeURIComponent(id)}`;

/** @param {string} id */
export const devicePath = (id) => `devices/${encodeURIComponent(id)}`;

/**
 * @param {string} path
 * @param {RequestInit} options
 */
async function request(path, options) {
  const headers = hasToken() ? { authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` } : undefined;
  const response = await fetch(`api/${path}`, { headers, ...options }).catch(() => {
    throw new Error("the daemon does not answer");
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `the server answered ${response.status}`);
}

/**
 * @param {string} path
 * @param {string} method
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function call(path, method = "GET", body) {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const response = await request(path, { method, body: body && JSON.stringify(body), signal });
  return response.status === 204 ? null : response.json();
}

/**
 * A plain link would not send the token.
 * @type {(path: string, name: string) => Promise<void>}
 */
export async function download(path, name) {
  const href = URL.createObjectURL(await (await request(path, {})).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}

/**
 * Reads server-sent events until the stream ends. EventSource would not send the token.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(kind: string, data: any) => void} hear
 */
export async function listen(path, signal, hear) {
  const { body } = await request(path, { signal });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; (chunk = await reader?.read().catch(() => undefined)) && !chunk.done;) {
    const messages = (rest + chunk.value).split("\n\n");
    rest = messages.pop() ?? "";
    for (const lines of messages.map((message) => message.split("\n"))) {
      /** @param {string} name */
      const value = (name) =>
        lines
          .find((line) => line.startsWith(name))
          ?.slice(name.length)
          .trim();
      const data = value("data:");
      if (data) hear(value("event:") ?? "message", JSON.parse(data));
    }
  }
}
