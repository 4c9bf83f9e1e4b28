// The triples behind an answer, as a graph.

import { forceCollide, forceLink, forceManyBody, forceSimulation, forceX, forceY } from "d3-force";
import { useContext, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { firstRows, type Question } from "../api";
import { Button } from "../controls";
import { Diagram, type Edge, type Node, widthOf } from "../diagram";
import { useLoad } from "../load";
import {
  abbreviate,
  keyOf,
  localName,
  type Prefixes,
  RDF_TYPE,
  type Term,
  type Triple,
} from "../terms";
import { tripleAt } from "./answer";
import { Await, Failure, Notices } from "./messages";
import { OpenResource } from "./term";

export const MAX_TRIPLES = 100;
const SPACING = 100;

export function AnswerGraph({ question, prefixes }: { question: Question; prefixes: Prefixes }) {
  const loaded = useLoad(question, async (signal) => {
    const asked = { ...question, provenance: "", graph: "true" };
    const { rows, notices } = await firstRows(asked, MAX_TRIPLES + 1, signal);
    return { triples: rows.map((row) => tripleAt(row, 0)).filter((it) => !!it), notices };
  });
  if (loaded.problem) return <Failure problem={loaded.problem} title="There is no graph to draw" />;
  return (
    <Await loaded={loaded} doing="Finding the triples behind the answer">
      {({ triples, notices }) => (
        <>
          <Notices notices={notices.filter((notice) => notice.partial)} />
          <Graph triples={triples} prefixes={prefixes} />
        </>
      )}
    </Await>
  );
}

export function Graph({ triples, prefixes }: { triples: Triple[]; prefixes: Prefixes }) {
  const open = useContext(OpenResource);
  const [scale, setScale] = useState<number>();
  const drawing = useMemo(
    () => layOut(triples.slice(0, MAX_TRIPLES), prefixes, open),
    [triples, prefixes, open],
  );
  const canvas = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const box = canvas.current;
    box?.scrollTo(
      (box.scrollWidth - box.clientWidth) / 2,
      (box.scrollHeight - box.clientHeight) / 2,
    );
  }, [drawing, scale]);
  if (triples.length === 0) return <p class="empty">There are no triples to draw.</p>;
  const zoom = (factor: number) => setScale(Math.min(2, Math.max(0.15, (scale ?? 0.8) * factor)));
  return (
    <div class="graph">
      <div class="row">
        {triples.length > MAX_TRIPLES && (
          <span class="chip">Only the first {MAX_TRIPLES} triples are drawn</span>
        )}
        <Button label="Zoom out" onClick={() => zoom(0.75)}>
          −
        </Button>
        <Button label="Zoom in" onClick={() => zoom(1 / 0.75)}>
          +
        </Button>
      </div>
      <div class="canvas" ref={canvas}>
        <Diagram label="The answer as a graph" scale={scale} {...drawing} />
      </div>
    </div>
  );
}

function layOut(triples: Triple[], prefixes: Prefixes, open: (iri: string) => void) {
  const known = new Map<string, Node>();
  const nodeOf = (term: Term, key: string, kind: Node["kind"]): Node => {
    const { type, value } = term;
    const name = type === "uri" ? (abbreviate(value, prefixes) ?? localName(value)) : value;
    const node = known.get(key) ?? { label: type === "bnode" ? "·" : name, kind, x: 0, y: 0 };
    if (type === "uri") node.open = () => open(value);
    known.set(key, node);
    return node;
  };
  const between = new Map<string, Edge>();
  for (const [subject, property, object] of triples) {
    // Equal texts of different resources are drawn apart, because they link nothing.
    const isText = object.type === "literal";
    const pair = keyOf(subject) + keyOf(object);
    const kind = isText ? "value" : property.value === RDF_TYPE ? "class" : "thing";
    const label = new Set([between.get(pair)?.label, localName(property.value)].filter(Boolean));
    between.set(pair, {
      source: nodeOf(subject, keyOf(subject), "thing"),
      target: nodeOf(object, isText ? pair : keyOf(object), kind),
      label: [...label].join(", "),
    });
  }
  const [nodes, edges] = [[...known.values()], [...between.values()]];
  fanOut(nodes, edges);
  const gravity = 0.04 + nodes.length / 700;
  forceSimulation(nodes)
    .force("link", forceLink<Node, Edge>(edges).distance(reach).strength(1))
    .force("charge", forceManyBody().strength(-600))
    .force(
      "collide",
      forceCollide<Node>((node) => widthOf(node.label) / 4 + 18),
    )
    .force("x", forceX().strength(gravity))
    .force("y", forceY().strength(gravity * 1.3))
    .stop()
    .tick(300);
  // Labels are wide and flat, and so is the screen.
  for (const node of nodes) [node.x, node.y] = [node.x * 1.55, node.y * 0.85];
  return { nodes, edges };
}

/** Room for an edge's label between its ends. */
function reach({ source, target, label }: Edge): number {
  return Math.max(
    SPACING,
    (widthOf(source.label) + widthOf(target.label)) / 3 + widthOf(label) / 2,
  );
}

/** Starts from a tree around the busiest node, because forces alone do not undo crossings. */
function fanOut(nodes: Node[], edges: Edge[]) {
  const neighbours = (node: Node) =>
    edges.flatMap(({ source, target }) =>
      source === node ? [target] : target === node ? [source] : [],
    );
  const claimed = new Set<Node>();
  let placed = 0;
  const place = (node: Node, depth: number) => {
    const angle = (2 * Math.PI * placed++) / nodes.length;
    [node.x, node.y] = [depth * SPACING * Math.cos(angle), depth * SPACING * Math.sin(angle)];
    const children = neighbours(node).filter((it) => !claimed.has(it) && claimed.add(it));
    for (const child of children) place(child, depth + 1);
  };
  for (const root of nodes.toSorted((a, b) => neighbours(b).length - neighbours(a).length)) {
    if (claimed.has(root)) continue;
    claimed.add(root);
    place(root, placed === 0 ? 0 : 2);
  }
}
