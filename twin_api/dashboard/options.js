// Why a decision went as it did, and every option that it had.

import { element, small, table, TARGETS } from "./dom.js";
import { duration, number, percent } from "./format.js";

const NOTABLE_RISK = 0.1;
const REASONS = {
  only_option: "the only option",
  lowest_cost: "the lowest expected cost",
  policy: "the policy prefers it to the cheapest",
  best_quality: "the best quality that is on time",
  policy_overruled: "it clearly beats the policy's choice",
  probe: "a probe: it may be better than it looks",
};
const REFUSALS = {
  no_link: "no link leads there",
  out_of_reach: "out of the cell by now",
  no_capacity: "it has no capacity",
  battery: "the battery cannot pay",
  deadline: "a later start would risk the deadline",
  no_gain: "a later start would gain nothing",
};
const USUAL_LINKS = ["rsu", "base_station"];

/** A degraded decision says how. A later release's code is shown as it is. */
export function describeReason({ reason, degraded, probe }) {
  const code = degraded ?? reason ?? (probe ? "probe" : null);
  return code && (REASONS[code] ?? code.replaceAll("_", " "));
}

/** What tells an option from others of its target. */
export function describeWay({ target, server, link, variant, start_after_s: afterS }) {
  const over = link && !USUAL_LINKS.includes(link) && `over ${link}`;
  const later = afterS && `after ${duration(afterS)}`;
  return [target === "mec" && server, over, variant && `as ${variant}`, later].filter(Boolean).join(" ");
}

export function describeBackup({ backup }) {
  if (!backup) return null;
  return ["race", TARGETS[backup.target], describeWay(backup), !backup.start_after_s && "at once"].filter(Boolean).join(" ");
}

export function riskNotes({ handover_risk: handover, failure_risk: failure = 0 }) {
  const lost = Math.max(handover, failure);
  return lost >= NOTABLE_RISK ? [element("small", "alarm", `${percent(lost)} risk`)] : [];
}

/** The cheapest first, and those that are ruled out last. */
export function optionsTable({ options }) {
  const rank = (option) => option.expected_cost ?? Number.MAX_VALUE;
  const rows = [...options]
    .sort((one, other) => rank(one) - rank(other))
    .map((option) => {
      const { estimate, chosen, target, ruled_out: refusal } = option;
      const way = describeWay(option);
      const name = element("td", chosen ? "chosen" : "", TARGETS[target], chosen ? " ✓" : "", ...(way ? [small(way)] : []));
      if (!estimate) {
        const why = element("td", "quiet", REFUSALS[refusal] ?? refusal);
        why.colSpan = 3;
        return [name, why];
      }
      const time = [duration(estimate.latency_s), small(`90%: ${duration(estimate.latency_p90_s)}`)];
      return [name, [number(option.expected_cost), ...riskNotes(estimate)], time, percent(option.probability)];
    });
  return table(["option", "expected cost", "time", "chance"], rows);
}
