import { h } from "../dom.js";

/** Why a job failed, and its warnings. `who` names it where several are shown. */
export function notices({ error, warnings }, who) {
  const failed = h("strong", `${who ?? "This job"} failed. `);
  return [
    error && h("p.notice.bad", { role: "alert" }, failed, error),
    warnings.map((text) =>
      h("p.notice.warn", h("strong", "Warning", who && ` for ${who}`, ". "), text),
    ),
  ];
}
