// Figures of a running network, fetched once a second from the server of this page.

/** @type {(figures: Figures) => void} */
function showFigures(figures) {
  map.loads = plan.links.map((_, link) => figures.links[link] ?? 0);
  /** @type {(title: string, rows: Element[]) => Element[]} */
  const table = (title, rows) => (rows.length > 0 ? [html("h2", {}, title), html("table", { class: "figures" }, ...rows)] : []);
  const active = figures.ports.filter((port) => port.packets_in + port.packets_out > 0);
  active.sort((a, b) => b.packets_in + b.packets_out - a.packets_in - a.packets_out);
  const queues = (figures.queues ?? []).filter((queue) => queue.sent + queue.drops + queue.lost + queue.depth > 0);
  queues.sort((a, b) => b.depth - a.depth || b.drops - a.drops);
  show(byId("live"), [
    ...(figures.shortfall ? [html("p", { class: "warning" }, figures.shortfall)] : []),
    ...table("Packets a second", active.slice(0, 8).map((port) => row(`port ${port.port}`, `${rate(port.packets_in)} in`, `${rate(port.packets_out)} out`))),
    ...table("Queues", queues.slice(0, 8).map((queue) => row(`${queue.from} → ${queue.to}`, `${queue.depth} waiting`, `${queue.marks} marked`, `${queue.drops} dropped`))),
    ...table("Crashes", (figures.crashes ?? []).slice(-8).map((crash) => row(crash.switch, [
      ...crash.takeovers.map((takeover) => `${takeover.by} took over ${takeover.variables.join(", ")}`),
      ...crash.lost.map((loss) => `lost ${loss.variable}`),
    ].join("; ")))),
    ...table("Dropped", figures.drops.map(([reason, count]) => row(reason, String(count)))),
    ...table("Largest entries", figures.entries.map(([entry, value]) => row(entry, shortened(value, 24)))),
  ]);
  byId("scale-name").textContent = "measured load";
  listBusiest();
  if (map.chosen === null) drawMap(); else chooseSwitch(map.chosen);
}

/** @type {(live: Live) => Promise<void>} */
async function follow(live) {
  try {
    const figures = await (await fetch(live.address, { cache: "no-store" })).json();
    if (figures.generation !== live.generation) return location.reload();
    showFigures(figures);
  } catch {
    show(byId("live"), [html("p", { class: "warning" }, "The network does not answer.")]);
  }
  setTimeout(() => follow(live), 1000);
}
