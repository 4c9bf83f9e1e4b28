// What every source says about one resource.

import type { ComponentChildren } from "preact";
import { useCallback, useState } from "preact/hooks";
import { firstRows } from "../api";
import { useCatalog } from "../catalog";
import { Button, Dialog } from "../controls";
import { useLoad } from "../load";
import { iriRef, localName, type Row, shortName, type Term } from "../terms";
import { Await, Notices } from "./messages";
import { OpenResource, TermView } from "./term";

/** In each direction. */
const MAX_STATEMENTS = 300;

interface Statement {
  property: Term;
  other: Term;
  isIncoming: boolean;
}

interface Testimony {
  source: string;
  graph: string;
  statements: Statement[];
}

export function ResourceProvider({ children }: { children: ComponentChildren }) {
  const [trail, setTrail] = useState<string[]>([]);
  const open = useCallback((iri: string) => setTrail((trail) => [...trail, iri]), []);
  const iri = trail.at(-1);
  return (
    <OpenResource.Provider value={open}>
      {children}
      {iri !== undefined && (
        <Dialog label="Resource" class="drawer" onClose={() => setTrail([])}>
          {trail.length > 1 && (
            <Button class="plain" onClick={() => setTrail(trail.slice(0, -1))}>
              ← Back
            </Button>
          )}
          <Resource iri={iri} />
        </Dialog>
      )}
    </OpenResource.Provider>
  );
}

function Resource({ iri }: { iri: string }) {
  const loaded = useLoad(iri, (signal) => describe(iri, signal));
  return (
    <>
      <h2>{localName(iri)}</h2>
      <p class="address">
        {/^https?:\/\//i.test(iri) ? (
          <a href={iri} target="_blank" rel="noreferrer">
            {iri} ↗
          </a>
        ) : (
          iri
        )}
      </p>
      <Await loaded={loaded} doing="Asking every source">
        {({ testimonies, notices, hasMore }) => (
          <>
            <Notices notices={notices} />
            {testimonies.length === 0 && <p class="empty">No source says anything about it.</p>}
            {testimonies.map((it) => (
              <TestimonyView key={it.source + it.graph} {...it} />
            ))}
            {hasMore && (
              <p class="banner note">
                Only the first {MAX_STATEMENTS} statements in each direction are shown.
              </p>
            )}
          </>
        )}
      </Await>
    </>
  );
}

function TestimonyView({ source, graph, statements }: Testimony) {
  const { prefixes } = useCatalog();
  return (
    <section aria-label={source}>
      <h3 class="row">
        <span class="chip ok">{shortName(source)}</span>
        {graph.includes("/") && !source.includes(localName(graph)) && (
          <span class="quiet" title={graph}>
            {localName(graph)}
          </span>
        )}
      </h3>
      <dl>
        {statements.map(({ property: { value }, other, isIncoming }, index) => (
          <div key={index}>
            <dt title={value}>{isIncoming ? `is ${localName(value)} of` : localName(value)}</dt>
            <dd>
              <TermView term={other} prefixes={prefixes} />
            </dd>
          </div>
        ))}
      </dl>
    </section>
  );
}

async function describe(iri: string, signal: AbortSignal) {
  const ask = (pattern: string) => {
    const query = `?(P, X, G) :- qel:quad(${pattern}, G) limit ${MAX_STATEMENTS + 1} .`;
    return firstRows({ lang: "qel", query, provenance: "true" }, Infinity, signal);
  };
  const answers = await Promise.all([ask(`${iriRef(iri)}, P, X`), ask(`X, P, ${iriRef(iri)}`)]);
  const groups = new Map<string, Testimony>();
  const add = ([property, other, graph, source]: Row, isIncoming: boolean) => {
    if (!property || !other || !graph || !source) return;
    const key = `${source.value} ${graph.value}`;
    const group = groups.get(key) ?? { source: source.value, graph: graph.value, statements: [] };
    groups.set(key, group);
    group.statements.push({ property, other, isIncoming });
  };
  const byProperty = ([a]: Row, [b]: Row) => (a?.value ?? "").localeCompare(b?.value ?? "");
  for (const [direction, { rows }] of answers.entries()) {
    for (const row of rows.slice(0, MAX_STATEMENTS).sort(byProperty)) add(row, direction === 1);
  }
  const notices = answers.flatMap((answer) => answer.notices).filter((notice) => notice.partial);
  return {
    testimonies: [...groups.values()],
    notices: [...new Map(notices.map((notice) => [notice.partial?.source, notice])).values()],
    hasMore: answers.some(({ rows }) => rows.length > MAX_STATEMENTS),
  };
}
