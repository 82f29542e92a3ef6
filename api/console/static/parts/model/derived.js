// Asking for what the service works out from a completed model.
import { get } from "../../lib/api.js";
import { limiter } from "../../lib/poll.js";

// A completed model never changes.
const known = new Map();
// Each request at a time takes a process on the server.
const inTurn = limiter(1);

/** `signal` only keeps a request from starting: the service would finish it anyway. */
export function derived(id, what, query, signal) {
  const key = JSON.stringify([id, what, query]);
  return inTurn(async () => {
    signal.throwIfAborted();
    if (!known.has(key)) known.set(key, await get(`/identifications/${id}/${what}`, { query }));
    return known.get(key);
  });
}
