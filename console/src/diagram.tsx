// Draws nodes that have their places already, and arrows between them.

export interface Node {
  label: string;
  kind: "thing" | "value" | "class";
  x: number;
  y: number;
  open?: () => void;
}

export interface Edge {
  source: Node;
  target: Node;
  label: string;
  kind?: "required" | "optional" | "absent";
}

const HEIGHT = 28;
const MARGIN = 24;
const MAX_LETTERS = 28;

export function widthOf(label: string): number {
  return shorten(label).length * 7 + 24;
}

interface Props {
  label: string;
  nodes: Node[];
  edges: Edge[];
  /** By default the drawing shrinks to fit, as far as it stays readable. */
  scale?: number;
}

export function Diagram({ label, nodes, edges, scale }: Props) {
  const xs = nodes.flatMap(({ x, label }) => [x - widthOf(label) / 2, x + widthOf(label) / 2]);
  const ys = nodes.flatMap(({ y }) => [y - HEIGHT / 2, y + HEIGHT / 2]);
  const [left, top] = [Math.min(...xs) - MARGIN, Math.min(...ys) - MARGIN];
  const [width, height] = [Math.max(...xs) + MARGIN - left, Math.max(...ys) + MARGIN - top];
  const size = scale ? `${width * scale}px` : `clamp(${width * 0.6}px, 100%, ${width}px)`;
  return (
    <svg
      class="diagram"
      aria-label={label}
      viewBox={`${left} ${top} ${width} ${height}`}
      style={{ width: size }}
    >
      <marker
        id="arrow"
        viewBox="0 0 8 8"
        refX="8"
        refY="4"
        markerWidth="6"
        markerHeight="6"
        orient="auto"
      >
        <path d="M0 0 8 4 0 8z" />
      </marker>
      {edges.map(arrow)}
      {nodes.map(box)}
    </svg>
  );
}

function arrow({ source, target, label, kind = "required" }: Edge) {
  const [from, to] = [rim(source, target), rim(target, source)];
  return (
    <g class={`edge ${kind}`}>
      <line x1={from.x} y1={from.y} x2={to.x} y2={to.y} marker-end="url(#arrow)" />
      <text x={(from.x + to.x) / 2} y={(from.y + to.y) / 2}>
        {shorten(label)}
      </text>
    </g>
  );
}

function box({ label, kind, x, y, open }: Node) {
  const width = widthOf(label);
  const asButton = open && {
    role: "button" as const,
    tabindex: 0,
    onClick: open,
    onKeyUp: ({ key }: KeyboardEvent) => (key === "Enter" || key === " ") && open(),
  };
  return (
    <g class={`node ${kind}`} transform={`translate(${x} ${y})`} {...asButton}>
      <title>{label}</title>
      <rect
        x={-width / 2}
        y={-HEIGHT / 2}
        width={width}
        height={HEIGHT}
        rx={kind === "value" ? 4 : 14}
      />
      <text>{shorten(label)}</text>
    </g>
  );
}

/** Where the line from `node` to `other` leaves the node's box. */
function rim(node: Node, other: Node) {
  const [dx, dy] = [other.x - node.x, other.y - node.y];
  const part = Math.min(0.5, widthOf(node.label) / 2 / Math.abs(dx), HEIGHT / 2 / Math.abs(dy));
  return { x: node.x + dx * part, y: node.y + dy * part };
}

function shorten(label: string): string {
  return label.length > MAX_LETTERS ? `${label.slice(0, MAX_LETTERS - 1)}…` : label;
}
