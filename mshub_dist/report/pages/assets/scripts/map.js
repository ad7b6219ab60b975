// The map: hubs sized by capacity, links by flow. Both scales are the same at every tree node.

const LINK_KINDS = { nonstop: "non-stop", spokes: "to and from a hub", trunks: "between hubs" };
const FOOT = 22; // the strip kept for the scale bar, and for the name of the node pointed at

// The land reaches only so far around the nodes: a frame of other proportions needs a change in land.py.
function fitMap(width) {
  const margin = width < 480 ? 26 : CROWDED ? 44 : 60;
  const [across, up] = ["x", "y"].map((axis) => Math.max(...data.nodes.map((node) => node[axis])));
  const tallest = Math.max(Math.min(500, 1.15 * width), width / 2.2);
  const scale = Math.min((width - 2 * margin) / (across || 1e-3), (tallest - 2 * margin) / (up || 1e-3));
  const shortest = (width < 480 && CROWDED ? 0.8 : 0.6) * tallest; // a crowd's names go above and below it
  const height = Math.round(Math.max(up * scale + 2 * margin + 12, shortest));
  const origin = { x: (width - across * scale) / 2, y: (height + up * scale) / 2 - 6 };
  const points = data.nodes.map((node) => ({ x: origin.x + node.x * scale, y: origin.y - node.y * scale }));
  return { width, height, scale, origin, points };
}

// In an svg of its own, which crops it to the frame even if names need more room below.
function drawLand({ width, height, scale, origin }) {
  if (!data.geography) return [];
  const step = scale / data.geography.steps;
  const transform = `translate(${origin.x} ${origin.y}) scale(${step} ${-step})`;
  const layers = Object.entries(data.geography.paths).map(([layer, d]) => svg("path", { class: layer, d, transform }));
  return [svg("svg", { class: "geography", width, height }, svg("rect", { class: "sea", width, height }), ...layers)];
}

function drawLinks(view, kind, { points, width }) {
  const group = svg("g", { class: `links ${kind}${view[kind].length > 15 ? " many" : ""}` });
  const thickest = (width < 480 ? 7 : 11) * (CROWDED ? 0.8 : 1);
  for (const [from, to, flow] of view[kind]) {
    const [a, b] = [points[from], points[to]];
    // Non-stop links bow, so that they do not hide under a hub route on the same line.
    const bow = kind === "nonstop" ? 0.12 : 0;
    const middle = `${(a.x + b.x) / 2 + bow * (b.y - a.y)} ${(a.y + b.y) / 2 - bow * (b.x - a.x)}`;
    const about = `${data.nodes[from].name} and ${data.nodes[to].name}, ${LINK_KINDS[kind]}: ${amount(flow)}`;
    group.append(svg("path", {
      d: `M${a.x} ${a.y}Q${middle} ${b.x} ${b.y}`, "data-from": from, "data-to": to,
      "stroke-width": (0.4 + thickest * (flow / data.largestFlow) ** 0.7).toFixed(2),
    }, svg("title", {}, about)));
  }
  return group;
}

function drawScale({ scale, height }) {
  if (!data.kilometres) return [];
  const kilometres = roundStep((70 / scale) * data.kilometres);
  const length = (kilometres / data.kilometres) * scale;
  return [
    svg("path", { class: "scale", d: `M12 ${height - 16}v4h${length}v-4` }),
    svg("text", { class: "scale", x: 18 + length, y: height - 11 }, `${kilometres.toLocaleString("en")} km`),
  ];
}

function drawMap(hubs, view, kinds) {
  const map = byId("map");
  const fit = fitMap(Math.max(map.parentElement.clientWidth, 200));
  const largest = (fit.width < 480 ? 14 : 21) * (CROWDED ? 0.8 : 1);
  const busiest = Math.max(...data.nodes.map((node) => node.demand)) || 1;
  const marks = data.nodes.map((node, index) => {
    const hub = hubs.find((standing) => standing.node === index);
    const r = hub
      ? Math.max(5.5, largest * Math.sqrt(hub.size))
      : (fit.width < 480 && CROWDED ? 1.8 : 2.5) + (view ? 2 : 0.4 * largest) * Math.sqrt(node.demand / busiest);
    return { ...fit.points[index], r, hub, node, index };
  });
  const circles = [...marks].sort((a, b) => !b.hub - !a.hub || b.r - a.r).map(({ x, y, r, hub, node, index }) => {
    const kind = hub ? `hub ${hub.added > 0 ? "grown" : ""}` : node.candidate ? "candidate" : "place";
    const about = hub ? `${node.name}: capacity ${hub.capacity}` : node.name;
    return svg("circle", { cx: x, cy: y, r, class: kind, "data-node": index }, svg("title", {}, about));
  });
  const links = view ? kinds.map((kind) => drawLinks(view, kind, fit)) : [];
  const pointedAt = svg("text", { id: "pointed-at", x: 12, y: fit.height - 8 });
  const [leaders, names] = [svg("g", { class: "leaders" }), svg("g", { class: fit.width < 480 ? "names narrow" : "names" })];
  map.setAttribute("viewBox", `0 0 ${fit.width} ${fit.height}`);
  map.replaceChildren(...drawLand(fit), ...links, leaders, ...circles, names, pointedAt, ...drawScale(fit));
  const trunks = (view && kinds.includes("trunks") ? view.trunks : []).map(([from, to]) => [marks[from], marks[to]]);
  const foot = { left: 0, top: fit.height - FOOT, right: fit.width, bottom: fit.height };
  const bottom = drawLabels(names, leaders, marks, trunks, foot);
  map.setAttribute("viewBox", `0 0 ${fit.width} ${Math.max(fit.height, bottom)}`);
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
