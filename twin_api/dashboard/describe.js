// A twin's state and decisions in words and table cells. What the vehicle has not reported is called that.

import { element, small, TARGETS } from "./dom.js";
import { duration, joules, megabytes, number } from "./format.js";
import { describeBackup, describeReason, describeWay, riskNotes } from "./options.js";

const UNREPORTED = "not reported";

export const LINKS = { rsu: "RSU", base_station: "base station" };

/** As it was reported. Outside `full`, a link is given a name and a rate even if it has none. */
export const linkOf = (twin, kind) => (twin.full ?? twin.parameters)[kind];

export function describeTask({ size_mb: size, gigacycles, kind, upload_only: isUpload }) {
  return `${megabytes(size)}, ${kind?.slice(0, 24) ?? (isUpload ? "an upload" : `${number(gigacycles)} Gc`)}`;
}

export function fiveTuple({ queue, compute, location, tasks, parameters, full, whole }) {
  const { activity, battery_j: battery, extra, profile } = parameters;
  const doing = activity ? `; ${activity.state}${activity.target ? ` (${TARGETS[activity.target]})` : ""}` : "";
  const charge = `battery ${joules(battery)}${battery === profile.battery_j ? ", as in its profile" : ""}`;
  return {
    Queue: describeQueue(queue),
    Compute: `${number(compute.cpu_ghz)} GHz at ${number(compute.power_w)} W${doing}`,
    Location: location ? describeLocation(location) : UNREPORTED,
    Tasks: ((whole ?? full)?.tasks ?? tasks).slice(0, 2).map(describeTask).join("; then ") || "none listed",
    Parameters: `weights ${Object.values(profile.weights).map(number).join(" / ")}, ${charge}`,
    ...(Object.keys(extra).length ? { Extra: JSON.stringify(extra) } : {}),
  };
}

/** The service gives 0 for a length or a size that was left out. */
function describeQueue({ length, size_mb: size, capacity_mb: capacity }) {
  const count = length ? `${number(length)} waiting or running` : size ? "some tasks" : "no task reported";
  return `${count}, ${size ? `${number(size)} of` : "holds up to"} ${number(capacity)} MB`;
}

function describeLocation({ lat, lon, x_m: x, y_m: y, speed_mps: speed }) {
  const place = lat == null ? `x ${number(x)} m, y ${number(y)} m` : `${lat.toFixed(5)}°, ${lon.toFixed(5)}°`;
  return speed == null ? place : `${place}, ${number(speed)} m/s`;
}

/** The link's rate now, and its forecast. */
export function describeLink(twin, kind) {
  const [link, name, { history, forecast }] = [linkOf(twin, kind), LINKS[kind], twin.parameters];
  if (!link) return `${name} ${UNREPORTED}`;
  const [rate, next] = [history[`${kind}_mbps`].at(-1), forecast[`${kind}_mbps`]];
  const isAssumed = (link.uplink_mbps ?? link.snr_db ?? link.gain_db) == null;
  return isAssumed ? `${name} ${number(rate)}, assumed` : `${name} ${number(rate)} → ${number(next)}`;
}

export function describeModems({ parameters: { links = [] } }) {
  return links.map(({ id, uplink_mbps: rate, snr_db: snr }) =>
    rate != null ? `${id} ${number(rate)}` : snr != null ? `${id} at ${number(snr)} dB` : `${id} of unknown rate`,
  );
}

/** The speed of each edge server. With any listed, the RSU has one of its own only if it gives a capacity. */
export function describeServers(twin) {
  const [rsu, { servers = [], forecast }] = [linkOf(twin, "rsu"), twin.parameters];
  const listed = servers.map(
    ({ id, capacity_ghz: ghz }) => `${id} ${ghz == null ? "of unknown speed" : `${number(ghz)} GHz`}`,
  );
  if (!rsu || (servers.length && rsu.capacity_ghz == null)) return listed;
  const own = `RSU's server ${number(forecast.capacity_ghz)} GHz`;
  return [rsu.capacity_ghz == null ? `${own}, assumed` : own, ...listed];
}

export function optionCells({ estimates, target }) {
  return Object.keys(TARGETS).map((option) => {
    const estimate = estimates[option];
    if (!estimate) return element("td", "quiet", "n/a");
    return element(
      "td",
      option === target ? "chosen" : "",
      number(estimate.cost),
      option === target ? " ✓" : "",
      small(duration(estimate.latency_s)),
      ...riskNotes(estimate),
    );
  });
}

/** Which option it was, why, and what else the decision says. */
export function explanation(decision) {
  const warnings = (decision.warnings ?? []).map((code) => code.replaceAll("_", " "));
  const why = [describeWay(decision), describeReason(decision)].filter(Boolean).join(": ");
  return [why, describeBackup(decision), ...warnings].filter(Boolean).join("; ");
}

export function outcomeCell(task, decision, outcome) {
  const isElsewhere = outcome?.target && outcome.target !== decision.target;
  const remarks = isElsewhere ? [small(`ran on ${TARGETS[outcome.target]}`)] : [];
  if (outcome?.link && outcome.link !== "base_station") remarks.push(small(`over ${outcome.link}`));
  // A file goes in parts, which are reported under ids of their own.
  const standing = decision.start_after_s ? "put off" : task.upload_only ? "advised" : "pending";
  if (!outcome) return element("td", "quiet", standing, ...remarks);
  if ((outcome.status ?? "finished") !== "finished") return element("td", "alarm", outcome.status, ...remarks);
  const time = small(`${duration(outcome.latency_s)}${outcome.missed_deadline ? ", late" : ""}`);
  return element("td", outcome.missed_deadline ? "alarm" : "", number(outcome.cost), time, ...remarks);
}
