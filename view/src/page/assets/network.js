// The map of switches and links. Marks and names keep their size as it zooms, so zooming makes room for names.

/** @type {{ view: View, loads: number[], parts: Part[], ends: number[], chosen: number | null }} */
const map = {
  view: { zoom: 1, x: 0, y: 0 },
  loads: plan.links.map((link) => link.load),
  parts: [],
  ends: [],
  chosen: null,
};
const choosers = /** @type {HTMLSelectElement[]} */ ([byId("from"), byId("to")]);
const isLarge = plan.switches.length > 40;
/** @type {number[][]} */
const portsOn = plan.switches.map(() => []);
/** @type {number[][]} */
const linksOf = plan.switches.map(() => []);
/** @type {number[][]} */
const linksInto = plan.switches.map(() => []);
/** @type {Map<string, number[]>} */
const connections = new Map();
plan.ports.forEach((port) => portsOn[port.switch].push(port.id));
plan.links.forEach(({ from, to }, link) => {
  const key = `${Math.min(from, to)} ${Math.max(from, to)}`;
  connections.set(key, [...(connections.get(key) ?? []), link]);
  linksOf[from].push(link);
  linksInto[to].push(link);
});

/** @type {(link: number) => number} */
const utilisation = (link) => map.loads[link] / plan.links[link].capacity;
const highestUtilisation = () => plan.links.reduce((most, _, link) => Math.max(most, utilisation(link)), 0);
/** @type {(level: number) => string} */
const loadColour = (level) => `hsl(212 ${20 + 60 * level}% ${85 - 57 * level}%)`;
/** @type {(link: number) => string} */
const linkName = (link) => `${switchName(plan.links[link].from)} → ${switchName(plan.links[link].to)}`;
/** @type {(link: number) => string} */
const linkLoad = (link) => `${rate(map.loads[link])} of ${rate(plan.links[link].capacity)}`;
/** @type {(ports: number[]) => string} */
const portList = (ports) => `port${ports.length > 1 ? "s" : ""} ${ports.length > 3 ? `${ports[0]}…${ports.at(-1)}` : ports.join(", ")}`;
/** @type {(at: number) => number} */
const radius = (at) => (holders.includes(at) ? 10 : isLarge ? 4 : 7);

/** @type {(points: Point[]) => Element[]} */
function drawLinks(points) {
  const top = highestUtilisation();
  byId("scale").style.background = `linear-gradient(to right, ${loadColour(0)}, ${loadColour(1)})`;
  byId("scale-top").textContent = percent(top);
  const levels = [...connections.values()].map((links) => ({ used: Math.max(...links.map(utilisation)), links }));
  return levels.sort((a, b) => a.used - b.used).map(({ used, links }) => {
    const level = top > 0 ? used / top : 0;
    const [[x1, y1], [x2, y2]] = [points[plan.links[links[0]].from], points[plan.links[links[0]].to]];
    const look = {
      stroke: used > 1 + 1e-6 ? "#e03131" : loadColour(level),
      "stroke-width": isLarge ? 1 + 3 * level : 1.5 + 4.5 * level,
      "stroke-dasharray": links.length === 1 ? "8 8" : "none",
    };
    const about = links.map((link) => `${linkName(link)}: ${linkLoad(link)}, ${percent(utilisation(link))}`);
    return svg("line", { x1, y1, x2, y2, ...look }, svg("title", {}, about.join("\n")));
  });
}

/**
 * Arrows run to the right of their link, so a route that comes back the same way shows twice.
 * @type {(points: Point[]) => Element[]}
 */
function drawRoute(points) {
  return map.parts.flatMap((part) => part.legs ?? []).flatMap((each) => [...each.shares]).map(([link, share]) => {
    const { from, to } = plan.links[link];
    const [[x1, y1], [x2, y2]] = [points[from], points[to]];
    const length = Math.hypot(x2 - x1, y2 - y1) || 1;
    const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
    const side = isLarge ? 4 : 8;
    /** @type {(along: number, across: number) => string} */
    const at = (along, across) => `${x1 + dx * along - dy * (side + across)} ${y1 + dy * along + dx * (side + across)}`;
    const [start, tip] = [radius(from) + 2, length - radius(to) - 3];
    const d = `M${at(start, 0)}L${at(tip, 0)}M${at(tip - 7, -3.5)}L${at(tip, 0)}L${at(tip - 7, 3.5)}`;
    return svg("path", { class: "route", d, "stroke-width": 1 + 1.6 * share });
  });
}

/** @type {(at: number, point: Point) => Element} */
function drawSwitch(at, [cx, cy]) {
  const colour = holders.includes(at) ? holderColour(at) : portsOn[at].length > 0 ? "#5d6877" : "#fff";
  const about = [switchName(at), ...(portsOn[at].length > 0 ? [portList(portsOn[at])] : []), ...variablesOn(at)];
  const look = { fill: colour, class: at === map.chosen ? "chosen" : "" };
  const mark = svg("circle", { cx, cy, r: radius(at), ...look }, svg("title", {}, about.join("\n")));
  mark.addEventListener("click", () => chooseSwitch(at));
  return mark;
}

/**
 * How much of a switch's links a name on one side of it would cover. The route counts most.
 * @type {(at: number, side: Point, points: Point[]) => number}
 */
function linksToward(at, [dx, dy], points) {
  return [...linksOf[at], ...linksInto[at]].reduce((sum, link) => {
    const [x, y] = points[plan.links[link].from + plan.links[link].to - at].map((value, axis) => value - points[at][axis]);
    const closeness = Math.max(0, 0.2 + (x * dx + y * dy) / (Math.hypot(x, y) * Math.hypot(dx, dy) || 1));
    return sum + closeness ** 2 * (map.parts.some((part) => part.legs?.some((each) => each.shares.has(link))) ? 20 : 1);
  }, 0);
}

/**
 * Names go in order of importance to the clearest free side of their switch, or are left out.
 * @type {(points: Point[], width: number, height: number) => Element[]}
 */
function drawNames(points, width, height) {
  const onRoute = new Set(map.parts.flatMap((part) => part.legs ?? []).flatMap((each) => each.path));
  /** @type {(at: number) => number} */
  const rank = (at) => (at === map.chosen ? 4 : holders.includes(at) ? 3 : map.ends.includes(at) ? 2 : Number(onRoute.has(at)));
  const visible = [...points.keys()].filter((at) => points[at].every((value, axis) => value > 0 && value < [width, height][axis]));
  visible.sort((a, b) => rank(b) - rank(a) || linksOf[b].length - linksOf[a].length);
  /** @type {(at: number) => number[]} */
  const markBox = (at) => [points[at][0], points[at][1], 2 * radius(at), 2 * radius(at)];
  const [marks, taken] = [visible.map(markBox), visible.filter(rank).map(markBox)];
  /** @type {Element[]} */
  const names = [];
  /** @type {(a: number[], b: number[]) => boolean} */
  const overlap = (a, b) => Math.abs(a[0] - b[0]) * 2 < a[2] + b[2] && Math.abs(a[1] - b[1]) * 2 < a[3] + b[3];
  /** @type {(box: number[]) => boolean} */
  const isInside = ([x, y, w, h]) => x > w / 2 && x < width - w / 2 && y > h / 2 && y < height - h / 2;
  for (const at of visible.slice(0, 400)) {
    const isStrong = rank(at) > 0;
    const lines = [shortened(switchName(at), 26)];
    if (portsOn[at].length > 0 && (!isLarge || map.ends.includes(at))) lines[0] += ` · ${portList(portsOn[at])}`;
    if (holders.includes(at)) lines.push(shortened(variablesOn(at).join(", "), 40));
    const [w, h] = [Math.max(...lines.map((line) => line.length)) * (isStrong ? 7.6 : 6.6) + 4, 14 * lines.length];
    const [[x, y], gap] = [points[at], radius(at) + 2];
    const sides = [[0, gap + h / 2], [0, -gap - h / 2], [gap + w / 2, 0], [-gap - w / 2, 0]];
    sides.sort((a, b) => linksToward(at, a, points) - linksToward(at, b, points));
    const boxes = sides.map(([dx, dy]) => [Math.min(Math.max(x + dx, w / 2 + 1), width - w / 2 - 1), y + dy, w, h]).filter(isInside);
    /** @type {(others: number[][]) => (box: number[]) => boolean} */
    const clearOf = (others) => (box) => !others.some((other) => overlap(box, other));
    const free = boxes.filter(clearOf(taken));
    const box = free.find(clearOf(marks)) ?? (isStrong ? free[0] : undefined);
    if (!box) continue;
    taken.push(box);
    lines.forEach((line, number) => {
      const style = number > 0 ? `fill: ${holderColour(at)}` : "";
      names.push(svg("text", { x: box[0], y: box[1] - h / 2 + 11 + 14 * number, class: isStrong ? "strong" : "", style }, line));
    });
  }
  return names;
}

function drawMap() {
  const { width, height } = byId("map").getBoundingClientRect();
  const { zoom, x, y } = map.view;
  const [left, top] = isLarge ? [36, 26] : [70, 44];
  const points = plan.switches.map(({ place }) => [
    (left + place[0] * (width - 2 * left)) * zoom + x,
    (top + place[1] * (height - 2 * top)) * zoom + y,
  ]);
  const marks = points.map((point, at) => drawSwitch(at, point));
  show(byId("map"), [...drawLinks(points), ...marks, ...drawRoute(points), ...drawNames(points, width, height)]);
}

/**
 * Lets the wheel and the pointer change `view`, which maps a point p to p * zoom + (x, y).
 * @type {(canvas: HTMLElement, view: View, draw: () => void) => void}
 */
function panAndZoom(canvas, view, draw) {
  let waiting = false;
  const later = () => {
    if (!waiting) requestAnimationFrame(() => { waiting = false; draw(); });
    waiting = true;
  };
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const box = canvas.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const zoom = Math.min(60, Math.max(0.05, view.zoom * Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002))));
    const factor = zoom / view.zoom;
    Object.assign(view, { zoom, x: x - (x - view.x) * factor, y: y - (y - view.y) * factor });
    later();
  }, { passive: false });
  canvas.addEventListener("pointermove", (event) => {
    if (event.buttons !== 1 || (event.movementX === 0 && event.movementY === 0)) return;
    view.x += event.movementX;
    view.y += event.movementY;
    later();
  });
}

/** @type {(links: number[]) => Element[]} */
function linkRows(links) {
  return links.map((link) => row(linkName(link), html("span", { class: "soft" }, linkLoad(link)), percent(utilisation(link))));
}

function listBusiest() {
  const loaded = [...plan.links.keys()].filter(utilisation).sort((a, b) => utilisation(b) - utilisation(a));
  show(byId("busiest"), loaded.length > 0 ? linkRows(loaded.slice(0, 6)) : [row("No link carries traffic.")]);
}

/** @type {(at: number) => void} */
function chooseSwitch(at) {
  map.chosen = at;
  const ports = portsOn[at].slice(0, 8).map((id) => html("p", {}, `port ${id}: ${portNumbered(id).subnets.join(" ")}`));
  show(byId("chosen"), [
    html("h2", {}, `Switch ${switchName(at)} · `, html("a", { href: `#code/${at}` }, "its code")),
    ...ports,
    ...(portsOn[at].length > ports.length ? [html("p", { class: "soft" }, `${portsOn[at].length} ports in all`)] : []),
    html("table", { class: "figures" }, ...linkRows(linksOf[at])),
  ]);
  drawMap();
}

/** @type {(pair: number[]) => void} */
function choosePair(pair) {
  const [from, to] = pair.map((id) => portNumbered(id));
  choosers.forEach((chooser, end) => { chooser.value = String(pair[end]); });
  map.parts = routeParts(from, to);
  map.ends = [from.switch, to.switch];
  show(byId("route"), map.parts.flatMap((part) => describePart(part, from)));
}

function setUpNetwork() {
  const places = plan.groups.map((group) => row(group.variables.join(", "), [swatch(holderColour(group.switch)), holderName(group.switch)]));
  for (const { variables, shard, switches } of plan.replicas.filter((set) => set.switches.length > 1)) {
    const whose = shard === null ? "" : ` on ${switchName(shard)}`;
    places.push(row(`copies of ${variables.join(", ")}${whose}`, switches.slice(1).flatMap((at) => [swatch(holderColour(at)), `${switchName(at)} `])));
  }
  show(byId("state"), places.length > 0 ? places : [row("The policy has no state.")]);
  for (const end of choosers) {
    show(end, plan.ports.map((port) => html("option", { value: port.id }, `port ${port.id} · ${switchName(port.switch)}`)));
    end.addEventListener("change", () => { location.hash = `network/${choosers[0].value}/${choosers[1].value}`; });
  }
  byId("busiest").className = "figures";
  listBusiest();
  choosePair(tellingPair());
  panAndZoom(byId("map"), map.view, drawMap);
}

/** @type {(pair: number[]) => void} */
function showNetwork(pair) {
  if (pair.length === 2 && pair.every((id) => portsById.has(id))) choosePair(pair);
  drawMap();
}
