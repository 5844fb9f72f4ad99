// What the fleet's outcomes have taught of servers and of kinds of task. It fills the panel while no twin is selected.

import { byId, duration, element, mark, number, table, TARGETS } from "./dom.js";

const MOST_ROWS = 8;

export function showLearned({ outcomes, servers, kinds }) {
  const count = `from ${number(outcomes, 0)} outcome${outcomes === 1 ? "" : "s"}`;
  const parts = [element("h3", "", "What the twins have learned ", element("span", "quiet", count))];
  if (servers.length) parts.push(...serverTable(servers));
  if (kinds.length) parts.push(element("h3", "", "Run time of each kind of task"), kindTable(kinds));
  byId("learned").replaceChildren(...parts);
}

function serverTable(servers) {
  const trouble = (server) => server.slowdown / Math.max(1 - server.failure_risk, 0.01);
  const rows = [...servers]
    .sort((a, b) => trouble(b) - trouble(a))
    .slice(0, MOST_ROWS)
    .map(({ id, slowdown, failure_risk: risk, samples }) => [
      [mark(id === null ? "cloud" : "mec"), id ?? "the cloud"],
      `${number(slowdown)} ×`,
      `${number(100 * risk, 0)}%`,
      number(samples, 0),
    ]);
  const rest = servers.length > MOST_ROWS ? [element("p", "quiet", `The worst of ${servers.length} servers.`)] : [];
  return [table(["server", "real / stated run time", "fails", "samples"], rows), ...rest];
}

function kindTable(kinds) {
  const names = [...new Set(kinds.map(({ kind }) => kind))].sort().slice(0, MOST_ROWS);
  const runTime = (name, target) => duration(kinds.find((each) => each.kind === name && each.target === target)?.run_s);
  return table(
    ["kind", ...Object.entries(TARGETS).map(([target, title]) => [mark(target), title])],
    names.map((name) => [name, ...Object.keys(TARGETS).map((target) => runTime(name, target))]),
  );
}
