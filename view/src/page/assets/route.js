// The route of a pair of ports, worked out from the switches' next hops as the switches themselves do.

const portsById = new Map(plan.ports.map((port) => [port.id, port]));
/** @type {(id: number) => Port} */
const portNumbered = (id) => portsById.get(id) ?? plan.ports[0];

/**
 * The [link, share] pairs on which `at` sends traffic for `target`.
 * @type {(at: number, target: number) => Hop[]}
 */
function nextHops(at, target) {
  const hops = plan.hops[target]?.[at] ?? [];
  return typeof hops === "number" ? [[hops, 1]] : hops;
}

/**
 * The share of a leg on each link, and its main path; or null where there is no way.
 * @type {(from: number, target: number) => Leg | null}
 */
function leg(from, target) {
  if (from !== target && nextHops(from, target).length === 0) return null;
  /** @type {Leg} */
  const { shares, path } = { shares: new Map(), path: [] };
  for (let wave = new Map([[from, 1]]); wave.size > 0;) {
    const next = new Map();
    for (const [at, arriving] of wave) {
      for (const [link, share] of nextHops(at, target)) {
        const to = plan.links[link].to;
        shares.set(link, (shares.get(link) ?? 0) + arriving * share);
        next.set(to, (next.get(to) ?? 0) + arriving * share);
      }
    }
    wave = next;
  }
  for (let at = from; at !== target; path.push(at)) {
    at = plan.links[nextHops(at, target).reduce((best, hop) => (hop[1] > best[1] ? hop : best))[0]].to;
  }
  return { shares, path };
}

/**
 * The switches that a packet passes for one of its groups. Groups that are copied together make one round of the copies.
 * @type {(group: Group, at: number, groups: Group[]) => number[]}
 */
function stopsFor(group, at, groups) {
  if (group.copies === null) return group.switch === null ? [] : [group.switch];
  return groups[at - 1]?.copies === group.copies ? [] : plan.replicas[group.copies].switches;
}

/**
 * One part for each of the pair's demands: its rate, its groups, and its legs unless one is cut off.
 * @type {(from: Port, to: Port) => Part[]}
 */
function routeParts(from, to) {
  const demands = from.demands.filter(([port]) => port === to.id);
  const parts = demands.map(([, demand, needs, predicate]) => ({ demand, predicate, groups: plan.needs[needs].map((at) => plan.groups[at]) }));
  return (parts.length > 0 ? parts : [{ demand: null, predicate: undefined, groups: [] }]).map(({ demand, predicate, groups }) => {
    const shards = plan.replicas.filter((set) => set.shard === from.switch).flatMap((set) => set.switches);
    const stops = [from.switch, ...shards, ...groups.flatMap(stopsFor), to.switch];
    const legs = stops.slice(1).map((stop, at) => leg(stops[at], stop));
    return { demand, predicate, groups, legs: legs.every((each) => each !== null) ? legs : null };
  });
}

/** @type {(part: Part, from: Port) => Element[]} */
function describePart({ demand, predicate, groups, legs }, from) {
  const variables = groups.flatMap((group) => group.variables).join(", ");
  const about = demand === null
    ? "No demand. Packets that need no state go:"
    : `${rate(demand)}${predicate ? ` where ${predicate}` : ""}, ${variables ? `needs ${variables}` : "needs no state"}`;
  if (!legs) return [html("p", {}, about), html("p", { class: "warning" }, "No path serves this pair.")];
  const path = [from.switch, ...legs.flatMap((each) => each.path)].map(switchName).join(" → ");
  const isSplit = legs.some((each) => each.shares.size > each.path.length);
  const split = isSplit ? [html("p", { class: "soft" }, "The main path; the map shows how it splits.")] : [];
  return [html("p", {}, about), html("p", { class: "path" }, path), ...split];
}

/** The heaviest pair with links between its ports that needs placed state, or the nearest to that. */
function tellingPair() {
  let best = { rank: -1, demand: 0, pair: [plan.ports[0].id, plan.ports[plan.ports.length - 1].id] };
  const isPlaced = plan.needs.map((groups) => groups.some((group) => plan.groups[group].switch !== null));
  for (const port of plan.ports) {
    for (const [to, demand, needs] of port.demands) {
      const isOnTheWay = nextHops(port.switch, portNumbered(to).switch).length > 0;
      const rank = 2 * Number(isOnTheWay) + Number(isPlaced[needs]);
      if (rank > best.rank || (rank === best.rank && demand > best.demand)) best = { rank, demand, pair: [port.id, to] };
    }
  }
  return best.pair;
}
