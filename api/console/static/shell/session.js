// Who is at the console. The token lasts as long as the tab.
import { get, token } from "../lib/api.js";
import { fill, h, notice, problem } from "../lib/dom.js";
import { OWN_ZONE } from "../lib/format.js";
import { attempt, field } from "../lib/forms.js";
import { storeFor } from "../lib/memory.js";

let user = null;

export const mayOperate = () => user?.role === "operator";

/** The settings of a control that only an operator may use. The service checks as well. */
export const forOperators = () =>
  mayOperate() ? {} : { disabled: true, title: "This needs an operator's token." };

function askForToken(main, why) {
  const box = h("input", { type: "password", autocomplete: "off", required: true });
  const [button, failure] = [h("button.primary", "Sign in"), h("div")];
  const hint = [
    "Whoever runs the service makes one with ",
    h("code", "bumptest token create"),
    ".",
  ];
  const form = h(
    "form.card.narrow",
    h("h1", "Sign in"),
    why && notice("warning", why),
    h("div.fields", field("Token", box, hint)),
    h("div.actions", button),
    failure,
  );
  document.title = "Sign in · bumptest";
  fill(main, form);
  box.focus();
  return new Promise((resolve) => {
    async function signIn() {
      const wrong = new Error("This token is unknown or revoked.");
      if (!/^[!-~]+$/.test(box.value.trim())) throw wrong;
      token.set(box.value.trim());
      try {
        resolve(await get("/me"));
      } catch (error) {
        token.forget();
        throw error.status === 401 ? wrong : error;
      }
    }
    form.onsubmit = (event) => (event.preventDefault(), attempt(button, failure, signIn));
  });
}

async function identified(main) {
  for (;;) {
    try {
      return await get("/me");
    } catch (error) {
      if (error.status === 401) {
        const why = token.get() && "Your token no longer works. Any test in progress goes on.";
        token.forget();
        return askForToken(main, why);
      }
      fill(main, problem(error), h("p.empty", "Trying again…"));
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
}

/** Resolve once the service accepts the user, with a `signal` that aborts when it no longer does. */
export async function signedIn(main) {
  const corner = fill(document.getElementById("user"));
  document.querySelector("nav").hidden = true;
  user = await identified(main);
  storeFor(user.name);
  document.querySelector("nav").hidden = false;
  const session = new AbortController();
  const end = () => {
    document.querySelector("dialog")?.close();
    session.abort();
  };
  addEventListener("unauthorised", end, { signal: session.signal });
  const signOut = h("button", { onclick: () => (sessionStorage.clear(), end()) }, "Sign out");
  const zone = h("span", { title: "Dates and times are in this zone." }, `${OWN_ZONE} time`);
  fill(corner, zone, token.get() && [h("span", `${user.name} (${user.role})`), signOut]);
  return session;
}
