// Requests to the service, with the user's token.
import { worded } from "./remedies.js";

const PREFIX = "/api/v1";
const TOKEN = "bumptest token";

export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (value) => sessionStorage.setItem(TOKEN, value),
  forget: () => sessionStorage.removeItem(TOKEN),
};

/** `status` is 0 if nothing answered. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const segment = encodeURIComponent;

export async function send(
  path,
  { query = {}, json, headers = {}, prefix = PREFIX, ...options } = {},
) {
  const search = new URLSearchParams();
  for (const [key, value] of Object.entries(query)) {
    for (const each of [value ?? []].flat()) search.append(key, each);
  }
  const sent = { ...headers };
  if (token.get()) sent.Authorization = `Bearer ${token.get()}`;
  if (json !== undefined) {
    sent["Content-Type"] = "application/json";
    options.body = JSON.stringify(json);
  }
  let response;
  try {
    response = await fetch(`${prefix}${path}${String(search) && `?${search}`}`, {
      ...options,
      headers: sent,
    });
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new Refusal(0, "The service does not answer.");
  }
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("unauthorised"));
  const detail = worded(await response.json().catch(() => ({})), "detail");
  throw new Refusal(response.status, detail ?? `The service answered ${response.status}.`);
}

/** It gives up in the end, so that a view recovers from a connection that died in silence. */
export async function get(path, { signal, ...options } = {}) {
  const limit = AbortSignal.timeout(60_000);
  return (
    await send(path, { ...options, signal: signal ? AbortSignal.any([signal, limit]) : limit })
  ).json();
}

export const request = async (method, path, options) =>
  (await send(path, { ...options, method })).json();

export const post = (path, options) => request("POST", path, options);

/** Read a list to its end, from `offset` on. */
export async function getAll(path, { offset = 0, query, ...options } = {}) {
  const limit = 1000;
  const items = [];
  for (;;) {
    const page = await get(path, {
      ...options,
      query: { ...query, offset: offset + items.length, limit },
    });
    items.push(...page);
    if (page.length < limit) return items;
  }
}

let description;

/** The OpenAPI document, from which forms take their choices. */
export async function openApi() {
  description ??= await get("/openapi.json", { prefix: "" });
  return description;
}

export function save(blob, name) {
  const address = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

/** Fetched rather than linked, since a link cannot carry the token. */
export async function download(path, query, name) {
  const response = await send(path, { query });
  const given = /filename="([^"]+)"/.exec(response.headers.get("Content-Disposition") ?? "");
  save(await response.blob(), given?.[1] ?? name);
}

/** `crypto.randomUUID` is absent over plain HTTP. */
export const uniqueKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
