// The console: sign in if need be, keep watch on top, and show the page that the address names.
import { fill, h, link, problem } from "./lib/dom.js";
import { bumpPage } from "./pages/bump.js";
import { campaignPage } from "./pages/campaign.js";
import { campaignsPage } from "./pages/campaigns.js";
import { controlPage } from "./pages/control.js";
import { historyPage } from "./pages/history.js";
import { loopPage } from "./pages/loop.js";
import { loopsPage } from "./pages/loops.js";
import { modelPage } from "./pages/model.js";
import { newTestPage } from "./pages/new-test.js";
import { plantsPage } from "./pages/plants.js";
import { runPage } from "./pages/run.js";
import { runsPage } from "./pages/runs.js";
import { uploadPage } from "./pages/upload.js";
import { watchActiveRuns } from "./shell/active.js";
import { watchAlerts } from "./shell/alerts.js";
import { contact } from "./shell/contact.js";
import { signedIn } from "./shell/session.js";

// A page is an async function of (view, id). It fills `view.root`, and stops when `view.signal` aborts.
const PAGES = [
  [/^\/(?:plants)?$/, plantsPage, "plants"],
  [/^\/history$/, historyPage, "plants"],
  [/^\/new$/, bumpPage, "new"],
  [/^\/design$/, newTestPage, "new"],
  [/^\/runs$/, runsPage, "runs"],
  [/^\/runs\/(\d+)$/, runPage, "runs"],
  [/^\/runs\/(\d+)\/loop$/, loopPage, "tune"],
  [/^\/runs\/(\d+)\/loops$/, loopsPage, "tune"],
  [/^\/tune$/, (view) => uploadPage(view, { forLoop: true }), "tune"],
  [/^\/models\/(\d+)$/, modelPage, "runs"],
  [/^\/models\/(\d+)\/control$/, controlPage, "runs"],
  [/^\/upload$/, (view) => uploadPage(view, { forLoop: false }), "upload"],
  [/^\/campaigns$/, campaignsPage, "campaigns"],
  [/^\/campaigns\/(\d+)$/, campaignPage, "campaigns"],
];

const main = document.querySelector("main");
let leaving = new AbortController();

function missingPage(view) {
  fill(view.root, view.heading("No such page"), h("p", link("/plants", "Go to the plants")));
}

async function show() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [path, search] = (location.hash.slice(1) || "/").split("?");
  const [pattern, page, section] = PAGES.find(([each]) => each.test(path)) ?? [/^/, missingPage];
  for (const item of document.querySelectorAll("nav a")) {
    item.ariaCurrent = item.hash === `#/${section}` ? "page" : null;
  }
  const root = h("div", h("p.empty", "Loading…"));
  const heading = (title, ...beside) => {
    document.title = `${title} · bumptest`;
    return h("div.heading", h("h1", title), beside);
  };
  fill(main, root).focus({ preventScroll: true });
  scrollTo(0, 0);
  try {
    await page(
      { root, signal, heading, query: new URLSearchParams(search) },
      Number(pattern.exec(path)[1]),
    );
  } catch (error) {
    if (signal.aborted) return;
    fill(
      root,
      heading("This page cannot be shown"),
      problem(error),
      h("button", { onclick: show }, "Try again"),
    );
    if (error.status === undefined) console.error(error);
  }
}

// The second click of a double click would act again, or on the button that has taken its place.
function ignoreRepeat(event) {
  if (event.detail < 2 || !event.target.closest("button")) return;
  event.preventDefault();
  event.stopPropagation();
}
addEventListener("click", ignoreRepeat, { capture: true });

for (;;) {
  const { signal } = await signedIn(main);
  watchAlerts(document.getElementById("alerts"), signal, contact("alerts", signal));
  watchActiveRuns(document.getElementById("active"), signal, contact("runs", signal));
  addEventListener("hashchange", show, { signal });
  show();
  await new Promise((resolve) => signal.addEventListener("abort", resolve));
  leaving.abort();
}
