// What is chosen, and the controls that change it.

const chosen = { treeNode: 0, scenario: 0 };

function drawDetails(node, view) {
  const rows = node.hubs.map((hub, position) => {
    const [fraction, text] = view.use[position];
    const change = hub.added ? [html("small", {}, hub.opened ? "new" : `${hub.added > 0 ? "+" : "−"}${Math.abs(hub.added)}`)] : [];
    return html("tr", {},
      html("th", { scope: "row" }, named(data.nodes[hub.node].name), ...change),
      html("td", { class: "number" }, hub.modules),
      html("td", { class: "number" }, hub.capacity),
      html("td", { class: "number" }, text, html("span", { class: "meter" }, html("i", { style: `width:${100 * fraction}%` }))));
  });
  const head = html("tr", {}, ...["Hub", "Modules", "Capacity", "In use"].map((title, column) =>
    html("th", { scope: "col", class: column ? "number" : "" }, title)));
  byId("details").replaceChildren(
    html("h3", {}, ...(node.parent < 0 ? [`${data.stages[0]}, now`] : [`${data.stages[node.stage - 1]}, branch `, named(node.name)])),
    html("p", { class: "note" },
      `Chance ${node.chance}. Investment ${node.investment}. In this scenario, routing costs ${view.cost}`
      + ` for a demand of ${view.demand}, of which ${view.nonstopShare} goes non-stop`
      + (view.unmetShare ? ` and ${view.unmetShare} is left unserved.` : "."),
      ...node.closed.flatMap((hub) => [" ", named(data.nodes[hub].name), " closes here."]),
      ...view.outages.flatMap(([hub, working]) => [" ", named(data.nodes[hub].name), ` has ${working} of its capacity.`])),
    rows.length ? html("table", {}, html("thead", {}, head), html("tbody", {}, ...rows)) : html("p", {}, "No hub stands here."));
}

function drawChosen() {
  const node = data.tree[chosen.treeNode];
  const view = data.views[node.views[chosen.scenario]];
  drawMap(node.hubs, view, Object.keys(LINK_KINDS).filter((kind) => byId(`show-${kind}`).checked));
  drawDetails(node, view);
  const hubs = node.hubs.map((hub) => data.nodes[hub.node].name).join(", ") || "none";
  byId("map").setAttribute("aria-label", `Map at ${node.name}. Hubs: ${hubs}.`);
  byId("left-out").textContent = [view.leftOut, scenariosLeftOut(node)].filter(Boolean).join(" ");
}

function scenariosLeftOut(node) {
  const all = data.setSizes[node.set];
  const mapped = node.views.length;
  if (mapped === all) return "";
  const which = mapped > 1 ? `${mapped} have a map, from the busiest to the quietest` : "the busiest has a map";
  return `Of the ${all} scenarios here, ${which}. The other figures count them all.`;
}

function chooseTreeNode(index) {
  const [before, scenarios] = [chosen.treeNode, index].map((node) => data.sets[data.tree[node].set]);
  const sameName = scenarios.findIndex(({ name }) => name === before[chosen.scenario].name);
  Object.assign(chosen, { treeNode: index, scenario: Math.max(sameName, 0) });
  byId("scenario").replaceChildren(...scenarios.map(({ name, chance }, position) =>
    html("option", { value: position }, `${name} (${chance})`)));
  byId("scenario").value = chosen.scenario;
  drawTree(index);
  drawChosen();
}

function startExplorer() {
  byId("explorer").hidden = false;
  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-tree-node]");
    if (!button) return;
    const fromTable = !byId("tree").contains(button);
    chooseTreeNode(Number(button.dataset.treeNode));
    if (fromTable) {
      byId("tree").querySelector('[aria-selected="true"]').focus({ preventScroll: true });
      byId("explorer").scrollIntoView();
    }
  });
  byId("tree").addEventListener("keydown", (event) => {
    const next = treeNeighbour(chosen.treeNode, event.key);
    if (next === null || event.altKey || event.metaKey) return;
    event.preventDefault();
    chooseTreeNode(next);
  });
  byId("controls").addEventListener("change", () => {
    chosen.scenario = Number(byId("scenario").value);
    drawChosen();
  });
  chooseTreeNode(0);
  onWidthChange(byId("explorer"), () => chooseTreeNode(chosen.treeNode));
}

function keepDrawn(element, draw) {
  draw();
  onWidthChange(element.parentElement, draw);
}

if (data.tree.length) startExplorer();
else keepDrawn(byId("map"), () => drawMap([], null, []));
if (byId("progress")) keepDrawn(byId("progress"), drawProgress);
