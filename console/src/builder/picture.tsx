// The builder's query as a graph, from left to right.

import { Diagram, type Edge, type Node, widthOf } from "../diagram";
import { localName } from "../terms";
import type { Branch } from "./compile";
import type { Link } from "./model";

const ROW = 52;
const SIGNS = { contains: "∋", is: "=", isNot: "≠", less: "<", more: ">", language: "@" };

export function Picture({ tree }: { tree: Branch }) {
  const nodes: Node[] = [];
  const edges: Edge[] = [];
  let rows = 0;
  const place = ({ variable, link, children }: Branch, left: number): Node => {
    const label = [variable, link && conditions(link)].filter(Boolean).join(" ");
    const gap = Math.max(0, ...children.map((child) => widthOf(caption(child.link)))) + 24;
    const placed = children.map((child) => ({
      target: place(child, left + widthOf(label) + gap),
      label: caption(child.link),
      kind: child.link?.need,
    }));
    const ys = placed.length > 0 ? placed.map(({ target }) => target.y) : [ROW * rows++];
    const source: Node = {
      label,
      kind: !link || link.thing ? "thing" : "value",
      x: left + widthOf(label) / 2,
      y: (Math.min(...ys) + Math.max(...ys)) / 2,
    };
    nodes.push(source);
    edges.push(...placed.map((edge) => ({ ...edge, source })));
    return source;
  };
  place(tree, 0);
  return <Diagram label="The query as a graph" nodes={nodes} edges={edges} />;
}

function caption(link: Link | undefined): string {
  const lead = { required: "", optional: "maybe ", absent: "no " }[link?.need ?? "required"];
  return lead + (link?.properties.map(localName).join(" or ") ?? "");
}

function conditions({ conditions, any }: Link): string {
  const filled = conditions.filter(({ value }) => value);
  return filled.map(({ test, value }) => `${SIGNS[test]} ${value}`).join(any ? " or " : ", ");
}
