// The map: hubs sized by capacity, links by flow. Both scales are the same at every tree node.

const LINK_KINDS = { nonstop: "non-stop", spokes: "to and from a hub", trunks: "between hubs" };
const ruler = document.createElement("canvas").getContext("2d");

function fitMap(width) {
  const margin = width < 480 ? 26 : 44;
  const [across, up] = ["x", "y"].map((axis) => Math.max(...data.nodes.map((node) => node[axis])));
  const tallest = Math.min(500, 1.15 * width);
  const scale = Math.min((width - 2 * margin) / (across || 1e-3), (tallest - 2 * margin) / (up || 1e-3));
  const height = Math.round(Math.max(up * scale + 2 * margin + 12, 0.6 * tallest));
  const points = data.nodes.map((node) => ({
    x: width / 2 + (node.x - across / 2) * scale,
    y: height / 2 - 6 - (node.y - up / 2) * scale,
  }));
  return { width, height, scale, points };
}

function drawLinks(view, kind, { points, width }) {
  const group = svg("g", { class: `links ${kind}` });
  const thickest = (width < 480 ? 7 : 11) * (data.nodes.length > 40 ? 0.8 : 1);
  for (const [from, to, flow] of view[kind]) {
    const [a, b] = [points[from], points[to]];
    // Non-stop links bow, so that they do not hide under a hub route on the same line.
    const bow = kind === "nonstop" ? 0.12 : 0;
    const middle = `${(a.x + b.x) / 2 + bow * (b.y - a.y)} ${(a.y + b.y) / 2 - bow * (b.x - a.x)}`;
    const about = `${data.nodes[from].name} and ${data.nodes[to].name}, ${LINK_KINDS[kind]}: ${shortNumber.format(flow)}`;
    group.append(svg("path", {
      d: `M${a.x} ${a.y}Q${middle} ${b.x} ${b.y}`, "data-from": from, "data-to": to,
      "stroke-width": (0.4 + thickest * (flow / data.largestFlow) ** 0.7).toFixed(2),
    }, svg("title", {}, about)));
  }
  return group;
}

// Names go beside their nodes, hubs and busy nodes first. One that finds no free spot is left to its tooltip.
function drawNames(marks, trunks, { width, height, points }) {
  const taken = marks.map(({ x, y, r }) => [x - r * 0.8, y - r * 0.8, x + r * 0.8, y + r * 0.8]);
  taken.push([0, height - 24, data.kilometres ? 130 : 0, height]);
  for (const [from, to] of trunks.length <= 10 ? trunks : []) {
    const [a, b] = [points[from], points[to]];
    const steps = Math.ceil(Math.hypot(b.x - a.x, b.y - a.y) / 8);
    for (let step = 1; step < steps; step++) {
      const [x, y] = [a.x + ((b.x - a.x) * step) / steps, a.y + ((b.y - a.y) * step) / steps];
      taken.push([x - 2, y - 2, x + 2, y + 2]);
    }
  }
  const overlap = (a, b) =>
    Math.max(0, Math.min(a[2], b[2]) - Math.max(a[0], b[0])) * Math.max(0, Math.min(a[3], b[3]) - Math.max(a[1], b[1]));
  const family = getComputedStyle(document.body).fontFamily;
  const most = (width * height) / 7000;
  const names = [];
  for (const { x, y, r, hub, node } of [...marks].sort((a, b) => !a.hub - !b.hub || b.node.demand - a.node.demand)) {
    if (!hub && names.length >= most) break;
    const letters = [...node.name];
    const text = letters.length > 22 ? `${letters.slice(0, 21).join("")}…` : node.name;
    const h = hub ? 15 : 13;
    ruler.font = hub ? `700 13px ${family}` : `11px ${family}`;
    const w = ruler.measureText(text).width;
    const [near, slant] = [r + 3, 0.75 * r + 2];
    const spots = [
      [near, -h / 2], [-near - w, -h / 2], [-w / 2, -near - h], [-w / 2, near],
      [slant, -slant - h], [slant, slant], [-slant - w, -slant - h], [-slant - w, slant],
    ].map(([dx, dy]) => {
      const left = Math.max(3, Math.min(x + dx, width - w - 3));
      const top = Math.max(2, Math.min(y + dy, height - h - 2));
      const box = [left, top, left + w, top + h];
      return { box, covered: taken.reduce((sum, other) => sum + overlap(box, other), 0) };
    });
    const { box, covered } = spots.reduce((best, spot) => (spot.covered < best.covered ? spot : best));
    if (covered && !hub) continue;
    taken.push([box[0] - 3, box[1], box[2] + 3, box[3]]);
    names.push(svg("text", { x: box[0], y: box[3] - 3, class: hub ? "hub-name" : "" }, text));
  }
  return names;
}

function drawScale({ scale, height }) {
  if (!data.kilometres) return [];
  const kilometres = roundStep((70 / scale) * data.kilometres);
  const length = (kilometres / data.kilometres) * scale;
  return [
    svg("path", { class: "scale", d: `M12 ${height - 16}v4h${length}v-4` }),
    svg("text", { x: 18 + length, y: height - 11 }, `${kilometres.toLocaleString("en")} km`),
  ];
}

function drawMap(hubs, view, kinds) {
  const map = byId("map");
  const fit = fitMap(Math.max(map.parentElement.clientWidth, 200));
  const largest = (fit.width < 480 ? 14 : 21) * (data.nodes.length > 40 ? 0.8 : 1);
  const busiest = Math.max(...data.nodes.map((node) => node.demand)) || 1;
  const marks = data.nodes.map((node, index) => {
    const hub = hubs.find((standing) => standing.node === index);
    const r = hub
      ? Math.max(5.5, largest * Math.sqrt(hub.size))
      : (fit.width < 480 && data.nodes.length > 40 ? 1.8 : 2.5) + (view ? 2 : 0.4 * largest) * Math.sqrt(node.demand / busiest);
    return { ...fit.points[index], r, hub, node, index };
  });
  const circles = [...marks].sort((a, b) => !b.hub - !a.hub || b.r - a.r).flatMap(({ x, y, r, hub, node, index }) => {
    const kind = hub ? `hub ${hub.added > 0 ? "grown" : ""}` : node.candidate ? "candidate" : "place";
    const about = hub ? `${node.name}: capacity ${hub.capacity}` : node.name;
    const circle = svg("circle", { cx: x, cy: y, r, class: kind, "data-node": index }, svg("title", {}, about));
    return hub && r >= 7.5 ? [circle, svg("text", { x, y, class: "modules" }, hub.modules)] : [circle];
  });
  const links = view ? kinds.map((kind) => drawLinks(view, kind, fit)) : [];
  map.setAttribute("viewBox", `0 0 ${fit.width} ${fit.height}`);
  const pointedAt = svg("text", { id: "pointed-at", class: "hub-name", x: 12, y: 22 });
  map.replaceChildren(...links, ...circles, ...drawNames(marks, view?.trunks ?? [], fit), ...drawScale(fit), pointedAt);
}

// Pointing at a node, or tapping it, names it and singles out its links.
byId("map").addEventListener("pointerover", (event) => singleOut(event.target.dataset.node));
byId("map").addEventListener("mouseleave", () => singleOut());

function singleOut(node) {
  byId("pointed-at").textContent = data.nodes[node]?.name ?? "";
  for (const link of byId("map").querySelectorAll(".links path")) {
    link.classList.toggle("faded", node !== undefined && link.dataset.from !== node && link.dataset.to !== node);
  }
}
