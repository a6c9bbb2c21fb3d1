/// <reference path="types.d.ts" />
// What all views share. Text from the plan reaches the page as text nodes alone, never as markup.

/** @type {(id: string) => HTMLElement} */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {Plan} */
const plan = JSON.parse(byId("plan").textContent ?? "");

/** @type {(node: Element, attributes: Attributes, children: Child[]) => Element} */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}
/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(byId("map").namespaceURI, tag), attributes, children);
/** @type {(...cells: (Child | Child[])[]) => Element} */
const row = (...cells) => html("tr", {}, ...cells.map((cell) => html("td", {}, ...[cell].flat())));

/**
 * Unlike replaceChildren, this takes more nodes than a call can have arguments.
 * @type {(parent: Element, nodes: Child[]) => void}
 */
function show(parent, nodes) {
  parent.replaceChildren();
  for (const node of nodes) parent.append(node);
}

/** @type {(value: number, count?: number) => string} */
const digits = (value, count = 3) => String(Number(value.toPrecision(count)));
/** @type {(share: number) => string} */
const percent = (share) => `${digits(100 * share)}%`;
/** @type {(text: string, most: number) => string} */
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
/** @type {(value: number) => string} */
function rate(value) {
  const thousands = [1e3, 1e6, 1e9, 1e12].filter((size) => value >= size).length;
  return digits(value / 1000 ** thousands) + ["", "k", "M", "G", "T"][thousands];
}

/** @type {(at: number) => string} */
const switchName = (at) => plan.switches[at].name;

// Each switch with placed state has a colour. All shards share one.
const PALETTE = ["#2b8a3e", "#9c36b5", "#b8860b", "#c2255c", "#5f3dc4", "#66a80f", "#8d5524", "#364fc7"];
const SHARD_COLOUR = "#0c8599";
const copyHolders = plan.replicas.flatMap((set) => set.switches.slice(1));
const holders = [...new Set([...plan.groups.map((group) => group.switch).filter((at) => at !== null), ...copyHolders])];
/** @type {(at: number | null) => string} */
const holderColour = (at) => (at === null ? SHARD_COLOUR : PALETTE[holders.indexOf(at) % PALETTE.length]);
/** @type {(at: number | null) => string} */
const holderName = (at) => (at === null ? "sharded at the ports" : switchName(at));
/** @type {(colour: string) => Element} */
const swatch = (colour) => html("span", { class: "swatch", style: `background: ${colour}` });
/** @type {(at: number) => string[]} */
const variablesOn = (at) => [
  ...plan.groups.filter((group) => group.switch === at).flatMap((group) => group.variables),
  ...new Set(plan.replicas.filter((set) => set.switches.indexOf(at) > 0).map((set) => `copy of ${set.variables.join(", ")}`)),
];
