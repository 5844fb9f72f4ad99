// Building the page. Everything from the service goes in as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child !== null && child !== undefined));
  return node;
}

export function table(header, rows) {
  const cell = (content) =>
    content instanceof HTMLTableCellElement ? content : element("td", "", ...[content].flat());
  const head = element("tr", "", ...header.map((title) => element("th", "", ...[title].flat())));
  return element("table", "", head, ...rows.map((row) => element("tr", "", ...row.map(cell))));
}

export const mark = (kind) => element("i", `mark ${kind}`);

export const TARGETS = { local: "local", mec: "MEC", cloud: "cloud" };

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function number(value, digits = 2) {
  if (!Number.isFinite(value)) return "–";
  return value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** In the unit that suits it. `digits` are for seconds. */
export function duration(seconds, digits = 2) {
  if (!Number.isFinite(seconds)) return "–";
  if (seconds < 0.9995) return `${number(1000 * seconds, seconds < 0.00095 ? 1 : 0)} ms`;
  if (seconds < 120) return `${number(seconds, digits)} s`;
  if (seconds < 7200) return `${number(seconds / 60, 0)} min`;
  return seconds < 172800 ? `${number(seconds / 3600, 0)} h` : `${number(seconds / 86400, 0)} days`;
}

/** A cleared 2D context in CSS pixels, sharp on any screen. */
export function freshContext(canvas) {
  const ratio = window.devicePixelRatio || 1;
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = "11px system-ui, sans-serif";
  return { context, width, height };
}
