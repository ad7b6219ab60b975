// The best plan's cost and the proven bound over the time of the run.

function drawProgress() {
  const chart = byId("progress");
  const [width, height] = [Math.max(chart.parentElement.clientWidth, 200), 240];
  const series = ["cost", "bound"].filter((name) => data.history[name].length);
  const finals = series.map((name) => data.history[name].at(-1)[1]);
  const values = series.flatMap((name) => data.history[name].map(([, value]) => value));
  // A poor first plan or bound is cut off, or it would flatten all that follows.
  const reach = Math.max(0.25 * Math.max(...finals), 3 * (Math.max(...finals) - Math.min(...finals)));
  let low = Math.max(Math.min(...values), Math.min(...finals) - reach);
  let high = Math.min(Math.max(...values), Math.max(...finals) + reach);
  const pad = Math.max(0.08 * (high - low), 0.002 * high) || 1;
  [low, high] = [Math.max(0, low - pad), high + pad];

  const end = data.history.seconds || 1;
  const [left, right, top, bottom] = [66, width - 14, 8, height - 26];
  const x = (seconds) => left + ((right - left) * seconds) / end;
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const ticks = (from, to, step) =>
    Array.from({ length: Math.floor(to / step) - Math.ceil(from / step) + 1 }, (_, n) => (Math.ceil(from / step) + n) * step);
  const [unit, unitName] = end > 7200 ? [3600, "h"] : end > 180 ? [60, "min"] : [1, "s"];

  const parts = ticks(low, high, roundStep((high - low) / 3)).flatMap((value) => [
    svg("line", { class: "rule", x1: left, x2: right, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, amount(value, 5)),
  ]);
  for (const time of ticks(0, end / unit, roundStep(end / unit / (width < 480 ? 2 : 4)))) {
    parts.push(svg("text", { x: x(time * unit), y: height - 6, "text-anchor": "middle" }, `${+time.toPrecision(4)} ${unitName}`));
  }
  const plot = svg("svg", { y: top, width, height: bottom - top, viewBox: `0 ${top} ${width} ${bottom - top}` });
  for (const name of series) {
    const points = data.history[name];
    const steps = points.map(([seconds, value], n) => (n ? `H${x(seconds)}V${y(value)}` : `M${x(seconds)} ${y(value)}`));
    plot.append(
      svg("path", { class: name, d: `${steps.join("")}H${right}` }),
      svg("circle", { class: name, cx: right, cy: y(points.at(-1)[1]), r: 3.5 }),
    );
  }
  chart.setAttribute("viewBox", `0 0 ${width} ${height}`);
  chart.replaceChildren(...parts, plot);
}
