// What a user has chosen and not yet sent. It lasts as long as the tab, or until they sign out.
import { post, token, uniqueKey } from "./api.js";

const CONTROLS = ":is(input, select):not([type=file], .unkept)";

/** A JSON value under a name, with `get()`, `set(value)` and `forget()`. */
export const stored = (name, otherwise) => ({
  get: () => JSON.parse(sessionStorage.getItem(`bumptest ${name}`)) ?? otherwise,
  set: (value) => sessionStorage.setItem(`bumptest ${name}`, JSON.stringify(value)),
  forget: () => sessionStorage.removeItem(`bumptest ${name}`),
});

/** Drop all that is stored if it is another user's. */
export function storeFor(user) {
  const [owner, key] = [stored("user", user), token.get()];
  if (owner.get() !== user) sessionStorage.clear();
  if (key) token.set(key);
  owner.set(user);
}

/** A name for this entry of the history: Back and reload find it again, and a link does not. */
export function thisVisit() {
  if (!history.state?.visit) history.replaceState({ visit: uniqueKey() }, "");
  return history.state.visit;
}

/** Write a page's choices into its address, where they can be bookmarked too. */
export function keepInAddress(choices) {
  const query = String(new URLSearchParams(Object.entries(choices).filter(([, value]) => value)));
  history.replaceState(history.state, "", `${location.hash.split("?")[0]}${query && `?${query}`}`);
}

/** Post a request that makes something. If its reply is lost, sending it again makes no second. */
export async function postOnce(path, options) {
  const { json, query, body } = options;
  const key = stored(JSON.stringify([path, json, query, body?.size]), uniqueKey());
  key.set(key.get());
  try {
    const made = await post(path, { ...options, headers: { "Idempotency-Key": key.get() } });
    key.forget();
    return made;
  } catch (error) {
    if (error.status >= 400 && error.status < 500) key.forget();
    throw error;
  }
}

/** A control is known by its label and that of its group, as it is to the user. */
function nameOf(control) {
  const group = control.closest("fieldset, [role=group]");
  const title = group?.ariaLabel ?? group?.querySelector("legend")?.firstChild.textContent;
  // `control.labels` is empty until the form is on the page.
  const label = control.closest("label") ?? control.closest(".field")?.firstChild;
  return [title, control.ariaLabel ?? label?.textContent].join("/");
}

const propertyOf = (control) => (control.type === "checkbox" ? "checked" : "value");
const offers = ({ options }, wanted) => !options || [...options].some(({ value }) => value === wanted);

/**
 * Store the fields within `form` as they change, and enter what was stored as if it were typed.
 * A field or an option that appears later gets its value then. Returns `save()`, for a change that
 * no event tells of.
 */
export function remember(form, name) {
  const kept = stored(name, []);
  const waiting = new Map(kept.get());
  const controls = () => [...form.querySelectorAll(CONTROLS)];
  const used = new Set(waiting.keys());
  let entering = false;

  function enter(control, value) {
    control[propertyOf(control)] = value;
    control.closest("details")?.setAttribute("open", "");
    entering = true;
    for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
    entering = false;
  }

  function restore() {
    for (const box of form.querySelectorAll("input:checked")) used.add(nameOf(box));
    for (const control of waiting.size ? controls() : []) {
      const value = waiting.get(nameOf(control));
      if (value === undefined || !offers(control, value)) continue;
      waiting.delete(nameOf(control));
      if (value === control[propertyOf(control)]) continue;
      enter(control, value);
      // A choice may have replaced the fields after it.
      if (control.options) return restore();
    }
  }

  function save(event) {
    if (entering) return;
    if (event) waiting.delete(nameOf(event.target));
    else waiting.clear();
    const present = controls().map((control) => [nameOf(control), control[propertyOf(control)]]);
    // Of a thousand tags or runs, few have ever been ticked, and the tab's storage is small.
    for (const [key, value] of present) if (value !== false) used.add(key);
    kept.set([...new Map([...present.filter(([key]) => used.has(key)), ...waiting])]);
  }

  for (const type of ["input", "change"]) form.addEventListener(type, save);
  new MutationObserver(restore).observe(form, { childList: true, subtree: true });
  restore();
  return save;
}
