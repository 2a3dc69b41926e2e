import { post } from "../api.js";
import { button, errorLine, h } from "../dom.js";
import { jobLink } from "../jobs/identity.js";

const OFFER = "Run a simulated scan";

/** What the queue shows before its first job. */
export function noJobsYet() {
  const error = errorLine();
  const run = button(OFFER, simulate, ".primary");

  async function simulate() {
    Object.assign(run, { disabled: true, textContent: "Simulating…" });
    try {
      location.hash = jobLink(await post("v1/simulations"));
    } catch (refusal) {
      error.show(refusal.message);
    }
    Object.assign(run, { disabled: false, textContent: OFFER });
  }

  const text =
    "Scans appear here as they arrive from a scanner, a gateway or the form on this page.";
  return [h("h2", "No jobs yet"), h("p.muted", text), run, error.element];
}
