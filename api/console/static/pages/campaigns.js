// Campaigns, the newest first, and the one that is being put together.
import { getAll } from "../lib/api.js";
import { badge, empty, fill, h, link, moment, refill, table } from "../lib/dom.js";
import { poll } from "../lib/poll.js";
import { draftForm } from "../parts/campaign/draft-form.js";
import { statusBadge } from "../parts/states.js";
import { contact } from "../shell/contact.js";

function driftCell({ drift, compared_round: round }) {
  if (drift) return badge("warning", "Drifted");
  return round ? ["none seen", h("small", `last compared in round ${round}`)] : "not compared";
}

function campaignsTable(campaigns) {
  if (!campaigns.length) {
    return empty(
      "No campaigns yet. A campaign runs tests in a row, once or on a schedule. To make one, ",
      link("/new", "design a test"),
      " and choose “Add to a campaign”.",
    );
  }
  const rows = campaigns.map((campaign) => [
    [
      h("strong.whole", link(`/campaigns/${campaign.id}`, `Campaign ${campaign.id}`)),
      h("small", campaign.name),
    ],
    [statusBadge(campaign), h("small", campaign.reason)],
    driftCell(campaign),
    campaign.rounds,
    moment(campaign.next_start_at),
  ]);
  return table(["Campaign", "Status", "Drift", "Rounds#", "Next start#"], rows);
}

export async function campaignsPage({ root, heading, signal }) {
  const list = h("div.current", empty("Loading…"));
  async function step() {
    const campaigns = await getAll("/campaigns", { signal });
    refill(list, campaigns, () => campaignsTable(campaigns));
  }
  fill(root, heading("Campaigns"), draftForm(), h("div.card", list));
  poll(step, { everyMs: 3000, signal, onstale: contact("page", signal) });
}
