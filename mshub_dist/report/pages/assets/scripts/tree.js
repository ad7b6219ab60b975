// The scenario tree. A large one is unfolded only along the way to the chosen tree node.

const childrenOf = data.tree.map(() => []);
data.tree.forEach((node, index) => index && childrenOf[node.parent].push(index));
const leafCount = childrenOf.filter((children) => !children.length).length;
const stageOrder = data.tree.length ? [0] : []; // stage by stage, top to bottom as drawn
for (const index of stageOrder) stageOrder.push(...childrenOf[index]);

const pathTo = (index) => (index < 0 ? [] : [...pathTo(data.tree[index].parent), index]);

// The row of each tree node shown, in reading order.
function treeRows(path, treeIsWhole) {
  const rows = new Map();
  if (treeIsWhole) {
    let leaves = 0;
    const place = (index) => {
      rows.set(index, 0);
      const below = childrenOf[index].map(place);
      rows.set(index, below.length ? (below[0] + below.at(-1)) / 2 : leaves++);
      return rows.get(index);
    };
    place(0);
    return rows;
  }
  // Each stage has a column of its own, so that nothing moves from under the pointer.
  const widest = Math.max(...childrenOf.map((children) => children.length));
  const place = (index, row) => {
    rows.set(index, row);
    const children = path.includes(index) ? childrenOf[index] : [];
    const top = widest > 8 ? 0 : (widest - children.length) / 2;
    children.forEach((child, position) => place(child, (top + position) * 1.3));
  };
  place(0, widest > 8 ? 0 : ((widest - 1) / 2) * 1.3);
  return rows;
}

function drawTree(chosen) {
  const [frame, tree] = [byId("tree-frame"), byId("tree")];
  const hadFocus = tree.contains(document.activeElement);
  const path = pathTo(chosen);
  const treeIsWhole = leafCount <= (innerWidth > 560 ? 16 : 9); // on a phone the map must stay in sight below it
  const rows = treeRows(path, treeIsWhole);
  const stages = data.tree.at(-1).stage;
  const lastRow = Math.max(...rows.values());
  const [height, pitch] = lastRow > 9 && treeIsWhole ? [24, 25.5] : [28, 33];
  const gap = stages > 3 ? 14 : 26;
  const width = Math.max(52, Math.min(150, Math.floor((frame.clientWidth - 13 - gap * (stages - 1)) / stages)));
  const left = (index) => (data.tree[index].stage - 1) * (width + gap);
  const top = (index) => 24 + rows.get(index) * pitch;
  const size = { width: stages * (width + gap) - gap, height: 24 + lastRow * pitch + height };

  const edges = svg("svg", { ...size, "aria-hidden": true });
  const buttons = [...rows.keys()].map((index) => {
    const node = data.tree[index];
    const taken = path.includes(index) ? "taken" : "";
    if (index) {
      const [from, to, x] = [top(node.parent) + height / 2, top(index) + height / 2, left(index)];
      const d = `M${x - gap} ${from}C${x - gap / 2} ${from} ${x - gap / 2} ${to} ${x} ${to}`;
      edges[taken ? "append" : "prepend"](svg("path", { d, class: taken }));
    }
    const invests = node.closed.length > 0 || node.hubs.some((hub) => hub.added);
    const about = `${node.name}: stage ${node.stage}, chance ${node.chance}${invests ? ", changes a hub" : ""}`;
    const button = html("button", {
      type: "button", role: "treeitem", "data-tree-node": index, class: `${taken} ${invests ? "invests" : ""}`,
      style: `left:${left(index)}px;top:${top(index)}px;width:${width}px;height:${height}px`,
      title: about, "aria-label": about, "aria-level": node.stage, "aria-selected": index === chosen,
      tabindex: index === chosen ? 0 : -1,
    }, named(node.label));
    if (childrenOf[index].length) button.setAttribute("aria-expanded", rows.has(childrenOf[index][0]));
    if (index && width > 104) button.append(html("small", {}, node.chance));
    return button;
  });
  const headings = Array.from({ length: stages }, (_, stage) =>
    html("span", { class: "stage", "aria-hidden": true, style: `left:${stage * (width + gap)}px` }, data.stages[stage]));
  tree.style.cssText = `width:${size.width}px;height:${size.height}px`;
  tree.replaceChildren(edges, ...headings, ...buttons);
  byId("folded").hidden = treeIsWhole;

  const keepInView = (scroll, start, length, view) => Math.min(Math.max(scroll, start + length - view), start);
  frame.scrollLeft = keepInView(frame.scrollLeft, left(chosen), 2 * width + gap + 12, frame.clientWidth);
  frame.scrollTop = keepInView(frame.scrollTop, top(chosen) - 24, height + 30, frame.clientHeight);
  if (hadFocus) tree.querySelector('[aria-selected="true"]').focus({ preventScroll: true });
}

// Where an arrow key leads: across stages, or along one. Null for any other key.
function treeNeighbour(index, key) {
  const inStage = (other) => (data.tree[other]?.stage === data.tree[index].stage ? other : index);
  const along = (step) => inStage(stageOrder[stageOrder.indexOf(index) + step]);
  return {
    ArrowLeft: Math.max(data.tree[index].parent, 0),
    ArrowRight: childrenOf[index][0] ?? index,
    ArrowUp: along(-1),
    ArrowDown: along(1),
    Home: 0,
    End: stageOrder.at(-1),
  }[key] ?? null;
}
