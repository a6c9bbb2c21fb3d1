// The shapes that the page's scripts work on, for checking them with `tsc --checkJs`.

/** What picture.rs writes. Switches, links and groups are named by their positions. */
interface Plan {
  title: string;
  objective: number;
  lower_bound: number;
  warnings: string[];
  switches: { name: string; place: Point; instructions: number; listing: number }[];
  links: { from: number; to: number; capacity: number; load: number }[];
  ports: Port[];
  groups: Group[];
  replicas: { variables: string[]; shard: number | null; switches: number[] }[];
  needs: number[][];
  hops: (number | Hop[])[][];
  diagrams: Diagram[];
  listings: string[];
  live: Live | null;
}
interface Port {
  id: number;
  switch: number;
  subnets: string[];
  demands: [to: number, rate: number, needs: number, predicate?: string][];
}
interface Group { variables: string[]; switch: number | null; copies: number | null }
interface Diagram { title: string; nodes: DiagramNode[]; left_out: number }
interface DiagramNode { label: string; variable: string | null; edges: [answer: string, child: number][] }
interface Live { address: string; generation: number }
type Hop = [link: number, share: number];

/** What figures.rs writes. */
interface Figures {
  generation: number;
  links: number[];
  ports: { port: number; packets_in: number; packets_out: number }[];
  drops: [reason: string, count: number][];
  entries: [entry: string, value: string][];
  queues?: { from: string; to: string; depth: number; sent: number; marks: number; drops: number; lost: number }[];
  crashes?: { switch: string; takeovers: { variables: string[]; by: string }[]; lost: { variable: string }[] }[];
  shortfall?: string | null;
}

type Point = number[];
type Child = Node | string;
type Attributes = Record<string, string | number | boolean>;
interface View { zoom: number; x: number; y: number }
interface Leg { shares: Map<number, number>; path: number[] }
interface Part { demand: number | null; predicate?: string; groups: Group[]; legs: Leg[] | null }
interface Box {
  node: DiagramNode;
  lines: string[];
  answers: string[];
  x: number;
  y: number;
  width: number;
  height: number;
  depth: number;
  sources: [box: Box, branch: number][];
}
