// A search's rows, grouped by the resource that was hit.

import { useContext, useMemo, useState } from "preact/hooks";
import { Button } from "../controls";
import {
  counted,
  display,
  isLabel,
  keyOf,
  localName,
  type Prefixes,
  type Row,
  type Term,
  type Triple,
} from "../terms";
import { type Answer, tripleAt } from "./answer";
import { Graph, MAX_TRIPLES } from "./graph";
import { OpenResource, TermView } from "./term";

/** Where things are in a row of eRQL: the triple that matched, and one that is near it. */
const COLUMN = { hit: 0, distance: 3, triple: 4, source: 7 };
const PAGE = 30;
const MAX_LINES = 8;
const MAX_NEIGHBOURS = 50;

interface Hit {
  subject: Term;
  rows: Row[];
  /** 0 if a triple with its title was hit, 1 if one with another text, and otherwise 2. */
  rank: number;
}

export function Hits({ answer, words }: { answer: Answer; words: string }) {
  const [shown, setShown] = useState(PAGE);
  const hits = useMemo(() => ranked(answer.rows), [answer.rows.length]);
  const sought = words
    .match(/[\p{L}\d]{2,}/gu)
    ?.filter((it) => !/^(AND|OR|NOT|res|case)$/.test(it));
  const pattern = new RegExp(`(${sought?.join("|") || "$^"})`, "giu");
  return (
    <>
      {hits.slice(0, shown).map((hit) => (
        <HitView key={keyOf(hit.subject)} hit={hit} pattern={pattern} prefixes={answer.prefixes} />
      ))}
      {hits.length > shown && (
        <Button class="more" onClick={() => setShown(shown + PAGE)}>
          Show more
        </Button>
      )}
    </>
  );
}

export function HitsGraph({ answer: { rows, prefixes } }: { answer: Answer }) {
  const triples = useMemo(() => triplesIn(rows, MAX_TRIPLES + 1), [rows.length]);
  return <Graph triples={triples} prefixes={prefixes} />;
}

function ranked(rows: Row[]): Hit[] {
  const hits = new Map<string, Hit>();
  for (const row of rows) {
    const match = tripleAt(row, COLUMN.hit);
    if (!match) continue;
    const [subject, property, object] = match;
    const hit = hits.get(subject.value) ?? { subject, rows: [], rank: 2 };
    hits.set(subject.value, hit);
    hit.rows.push(row);
    if (object.type === "literal") hit.rank = Math.min(hit.rank, isLabel(property.value) ? 0 : 1);
  }
  return [...hits.values()].sort((a, b) => a.rank - b.rank);
}

/** The first different triples. */
function triplesIn(rows: Row[], most = Infinity): Triple[] {
  const triples = new Map<string, Triple>();
  for (const row of rows) {
    const triple = tripleAt(row, COLUMN.triple);
    if (triple) triples.set(triple.map(keyOf).join(), triple);
    if (triples.size >= most) break;
  }
  return [...triples.values()];
}

function HitView({ hit, pattern, prefixes }: { hit: Hit; pattern: RegExp; prefixes: Prefixes }) {
  const open = useContext(OpenResource);
  const { subject, rows } = hit;
  const matches = rows.filter((row) => row[COLUMN.distance]?.value === "0");
  const triples = triplesIn([...matches, ...rows]);
  const own = triples.filter(([about]) => keyOf(about) === keyOf(subject));
  const title = own.find(([, { value }, object]) => object.type === "literal" && isLabel(value));
  const lines = own.filter((triple) => triple !== title).slice(0, MAX_LINES);
  const near = triples.filter((triple) => triple !== title && !lines.includes(triple));
  const sources = new Set(matches.map((row) => localName(row[COLUMN.source]?.value ?? "")));
  const heading = marked(title?.[2].value ?? display(subject, prefixes), pattern);
  const view = (term: Term) => (
    <TermView term={term} prefixes={prefixes} decorate={(text) => marked(text, pattern)} />
  );
  return (
    <article class="hit">
      <h2>
        {subject.type === "uri" ? (
          <Button class="resource" onClick={() => open(subject.value)}>
            {heading}
          </Button>
        ) : (
          heading
        )}
      </h2>
      <p class="address quiet">
        {title && `${display(subject, prefixes)} · `}in {[...sources].join(", ")}
      </p>
      <dl>
        {lines.map(([, property, object], index) => (
          <div key={index}>
            <dt title={property.value}>{localName(property.value)}</dt>
            <dd>{view(object)}</dd>
          </div>
        ))}
      </dl>
      {near.length > 0 && (
        <details>
          <summary>{counted(near.length, "statement")} nearby</summary>
          {near.slice(0, MAX_NEIGHBOURS).map(([about, property, object], index) => (
            <p key={index}>
              {view(about)} <span class="quiet">{localName(property.value)}</span> {view(object)}
            </p>
          ))}
          {near.length > MAX_NEIGHBOURS && <p class="quiet">The table has the rest.</p>}
        </details>
      )}
    </article>
  );
}

function marked(text: string, pattern: RegExp) {
  return text
    .split(pattern)
    .map((part, index) => (index % 2 ? <mark key={index}>{part}</mark> : part));
}
