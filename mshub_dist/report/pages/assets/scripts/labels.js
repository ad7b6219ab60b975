// The names on the map. None covers a node or another name. Every hub gets one, on a leader line if need be.

const CROWDED = data.nodes.length > 40;
const LABEL_GAP = 2;
const TOUCHING = 4; // a name any further from its node has a leader line

const nearestIn = (box, { x, y }) =>
  ({ x: Math.max(box.left, Math.min(x, box.right)), y: Math.max(box.top, Math.min(y, box.bottom)) });
const apart = (a, b) => Math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2);
const clearance = (box, mark) => apart(nearestIn(box, mark), mark) - mark.r;
const boxesMeet = (a, b) => a.left < b.right + 4 && b.left < a.right + 4 && a.top < b.bottom + 1 && b.top < a.bottom + 1;
const squareOn = ({ x, y }, half) => ({ left: x - half, top: y - half, right: x + half, bottom: y + half });

// Liang and Barsky's test of a line against a box.
function passesThrough([a, b], box) {
  const [dx, dy] = [b.x - a.x || 1e-9, b.y - a.y || 1e-9];
  const [x0, x1, y0, y1] = [(box.left - a.x) / dx, (box.right - a.x) / dx, (box.top - a.y) / dy, (box.bottom - a.y) / dy];
  return Math.max(0, Math.min(x0, x1), Math.min(y0, y1)) < Math.min(1, Math.max(x0, x1), Math.max(y0, y1));
}

// A hub's modules go inside it, if they fit there clear of other hubs. Otherwise they follow its name.
function holdsModules(mark, marks) {
  const box = squareOn(mark, Math.max(7, 4 * String(mark.hub.modules).length));
  return mark.r >= box.right - mark.x + 0.5 && marks.every((other) => other === mark || !other.hub || clearance(box, other) > 0.5);
}

// The browser measures the text, as only it knows the fonts. A long name loses its middle: ends tell names apart.
function measureLabels(labels, widest) {
  for (let todo = labels; todo.length; ) {
    for (const label of todo) label.size = label.text.getBBox();
    todo = todo.filter(({ size, shown }) => size.width > widest && shown > 2);
    for (const label of todo) {
      const letters = [...label.mark.node.name];
      label.shown = Math.max(2, Math.floor((label.shown * widest) / label.size.width) - 1);
      const tail = Math.ceil(0.4 * label.shown);
      label.text.firstChild.textContent = `${letters.slice(0, label.shown - tail).join("")}…${letters.slice(-tail).join("")}`;
    }
  }
}

// Boxes around a mark, each `distance` from its edge unless the frame pushes it.
function* spotsAround(mark, { width, height }, distance, frameWidth) {
  const directions = distance > TOUCHING ? 32 : 16;
  const ease = (value) => Math.max(-1, Math.min(1, 1.5 * value));
  for (let turn = 0; turn < directions; turn++) {
    const [cos, sin] = [Math.cos, Math.sin].map((f) => f((-2 * Math.PI * turn) / directions));
    const wanted = mark.x + (mark.r + distance) * cos + ((ease(cos) - 1) * width) / 2;
    const left = Math.max(4, Math.min(wanted, frameWidth - width - 4));
    const top = mark.y + (mark.r + distance) * sin + ((ease(sin) - 1) * height) / 2;
    if (top >= 2) yield { left, top, right: left + width, bottom: top + height, askew: Math.abs(sin * cos) };
  }
}

// What a spot costs, in pixels of leader line, or null if the name may not go there.
function priceSpot(box, mark, { marks, trunks, foot, boxes, lines }) {
  if (boxesMeet(box, foot) || boxes.some((other) => boxesMeet(box, other))) return null;
  if (marks.some((other) => clearance(box, other) < LABEL_GAP - 0.01)) return null;
  const distance = clearance(box, mark);
  const line = distance > TOUCHING ? [mark, nearestIn(box, mark)] : null;
  const struck = lines.filter((other) => passesThrough(other, box)).length
    + (line ? boxes.filter((other) => passesThrough(line, other)).length : 0);
  // A reader could take the name for that of a node which it touches, or which its leader runs through.
  const rivals = marks.filter((other) => other !== mark
    && (line ? passesThrough(line, squareOn(other, other.r)) : clearance(box, other) < distance + 2));
  const crossed = trunks.filter((trunk) => passesThrough(trunk, box)).length;
  const unclear = struck || rivals.some((other) => other.hub || line || CROWDED) || crossed > (line ? 0 : CROWDED ? 1 : Infinity);
  if (!mark.hub && (unclear || box.top > foot.top)) return null;
  const cost = distance + 2 * box.askew + (line ? 10 : 0) + 150 * struck
    + rivals.reduce((sum, other) => sum + (other.hub ? 60 : 9), 0)
    + Math.min(24, 8 * crossed)
    + (box.top > foot.top ? 200 : 0);
  return { box, line, cost };
}

// A hub always finds a spot, since the search goes on below the map.
function bestSpot({ mark, size }, scene) {
  const furthest = mark.hub ? Infinity : CROWDED ? LABEL_GAP : 26;
  let best = null;
  for (let distance = LABEL_GAP; distance <= furthest && !(best?.cost <= distance); distance += 8) {
    for (const box of spotsAround(mark, size, distance, scene.foot.right)) {
      const spot = priceSpot(box, mark, scene);
      if (spot && !(best?.cost <= spot.cost)) best = spot;
    }
  }
  return best;
}

function placeLabel({ mark, text, size }, { box, line }, leaders) {
  fill(text, { x: box.left - size.x, y: box.top - size.y }, []);
  if (mark.hub) text.before(svg("rect", { x: box.left - 1.5, y: box.top, width: size.width + 3, height: size.height, rx: 3 }));
  if (!line) return;
  const ends = { x1: mark.x, y1: mark.y, x2: line[1].x, y2: line[1].y };
  leaders.append(svg("line", { ...ends, class: "casing" }), svg("line", { ...ends, class: "leader", "data-of": mark.index }));
}

// Fills the groups `names` and `leaders`, which must be in the page, and returns how far down the names go.
// `foot` is the strip along the bottom of the map, which stays free.
function drawLabels(names, leaders, marks, trunks, foot) {
  const most = (foot.right * foot.bottom) / (CROWDED ? 7000 : 3000);
  const busiestFirst = [...marks].sort((a, b) => !a.hub - !b.hub || b.node.demand - a.node.demand);
  const labels = busiestFirst.filter((mark, position) => mark.hub || position < 3 * most).map((mark) => {
    const text = svg("text", { class: mark.hub ? "hub-name" : "place-name", "data-of": mark.index }, svg("tspan", {}, mark.node.name));
    if (mark.hub && holdsModules(mark, marks)) {
      names.append(svg("text", { x: mark.x, y: mark.y, class: "modules", "data-of": mark.index }, mark.hub.modules));
    } else if (mark.hub) text.append(svg("tspan", { class: "count" }, ` (${mark.hub.modules})`));
    names.append(text);
    return { mark, text, shown: [...mark.node.name].length };
  });
  measureLabels(labels, Math.min(170, 0.42 * foot.right));

  // Among a mass of trunk lines no spot is clearer than another, and looking for one is slow.
  const scene = { marks, trunks: trunks.length > 120 ? [] : trunks, foot, boxes: [], lines: [] };
  // Hubs with room beside them go first, or a long leader from elsewhere could take that room.
  for (const label of labels) label.turn = !label.mark.hub ? 2 : bestSpot(label, scene).line ? 1 : 0;
  for (const label of labels.sort((a, b) => a.turn - b.turn)) {
    const spot = (label.mark.hub || scene.boxes.length < most) && bestSpot(label, scene);
    if (!spot) {
      label.text.remove(); // pointing at the node still names it
      continue;
    }
    placeLabel(label, spot, leaders);
    scene.boxes.push(spot.box);
    if (spot.line) scene.lines.push(spot.line);
  }
  return Math.max(0, ...scene.boxes.map((box) => Math.ceil(box.bottom) + 2));
}
