// Building elements. Strings become text nodes, so no name is ever read as markup.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(byId("map").namespaceURI, tag), attributes, children);
const named = (name) => html("bdi", {}, name);

// As `amount` in wording.py, so that the page has one way of writing large numbers.
function amount(value, digits = 4) {
  const [size, unit] = [[1e12, "tn"], [1e9, "bn"], [1e6, "M"]].find(([least]) => Math.abs(value) >= least) ?? [1, ""];
  const kept = Math.max(digits, Math.floor(Math.log10(Math.abs(value / size) || 1)) + 1);
  return (value / size).toLocaleString("en", { maximumSignificantDigits: Math.min(kept, 21) }) + unit;
}

// The largest of 1, 2 and 5 times a power of ten that is at most `value`.
function roundStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value) ?? 1);
}

// Drawings are made in pixels, so that their text keeps its size on a phone.
function onWidthChange(element, draw) {
  let width = element.clientWidth;
  new ResizeObserver(() => {
    if (element.clientWidth === width) return;
    width = element.clientWidth;
    requestAnimationFrame(draw);
  }).observe(element);
}
