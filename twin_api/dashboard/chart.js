// A small line chart from zero, with its top value marked.

import { colour, freshContext } from "./dom.js";

const LABEL_WIDTH = 30;

/** Each line has a colour's name and values (NaN for a gap), and may be dashed or end in a forecast. */
export function drawChart(canvas, lines, length) {
  const { context, width, height } = freshContext(canvas);
  const most = Math.max(...lines.flatMap((line) => [...line.values, line.forecast]).filter(Number.isFinite), 0) || 1;
  const power = 10 ** Math.floor(Math.log10(most));
  const top = power * [1, 1.5, 2, 3, 4, 5, 6, 8, 10].find((step) => step * power >= most * 0.9999);
  const right = (width - LABEL_WIDTH) * (lines.some((line) => line.forecast !== undefined) ? 0.84 : 1);
  const y = (value) => height - 5 - ((height - 11) * value) / top;
  Object.assign(context, {
    fillStyle: colour("quiet"),
    strokeStyle: colour("line"),
    textAlign: "right",
    textBaseline: "middle",
  });
  context.font = "10px system-ui, sans-serif";
  for (const level of [0, top]) {
    context.stroke(new Path2D(`M0 ${Math.round(y(level)) + 0.5}H${width - LABEL_WIDTH}`));
    context.fillText(level.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 2 }), width, y(level));
  }
  Object.assign(context, { lineWidth: 1.6, lineJoin: "round" });
  for (const { values, tint, dashed, forecast } of lines) {
    context.strokeStyle = colour(tint);
    context.setLineDash(dashed ? [4, 3] : []);
    context.beginPath();
    values.forEach((value, index) => {
      const x = right * (1 - (values.length - 1 - index) / (length - 1));
      if (Number.isFinite(value)) context[Number.isFinite(values[index - 1]) ? "lineTo" : "moveTo"](x, y(value));
    });
    context.stroke();
    context.setLineDash([2, 3]);
    if (forecast !== undefined) context.stroke(new Path2D(`M${right + 3} ${y(forecast)}H${width - LABEL_WIDTH}`));
  }
  Object.assign(context, { lineWidth: 1 }).setLineDash([]);
}
