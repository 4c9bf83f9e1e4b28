// Working examples, made from a sample of the data.

import { type Link, newLink } from "./builder/model";
import { type Catalog, sample } from "./catalog";
import { link } from "./route";
import { isLabel, localName, Names, RDF_TYPE, type Term } from "./terms";

export interface Example {
  kind: string;
  title: string;
  link: string;
}

export interface Suggestions {
  words: string[];
  examples: Example[];
}

/** Classes that describe a vocabulary, and not what it is about. */
const SCHEMA = /^http:\/\/www\.w3\.org\/.*(rdf-syntax|rdf-schema|\/owl)/;

export async function suggest(catalog: Catalog, signal: AbortSignal): Promise<Suggestions> {
  const types = catalog.classes.filter((iri) => !SCHEMA.test(iri)).slice(0, 5);
  const all = await Promise.all(
    (types.length > 0 ? types : [catalog.classes[0] ?? ""]).map(async (type) =>
      describe(type, await sample(type, signal)),
    ),
  );
  const kinds = all.filter((kind) => kind.label).slice(0, 2);
  const [first] = kinds;
  const linked = all.find((kind) => kind.relation);
  const examples = [
    ...kinds.map(listing),
    first && template(first, catalog),
    census(catalog),
    linked && ranking(linked, catalog),
    linked && paths(linked, catalog),
  ];
  return {
    words: [...new Set(kinds.flatMap((kind) => kind.words))].slice(0, 5),
    examples: examples.filter((example) => example !== undefined),
  };
}

type Kind = ReturnType<typeof describe>;

/** The properties that say most about the things of one class. */
function describe(type: string, values: Map<string, Term[]>) {
  const all = [...values.keys()].filter((property) => property !== RDF_TYPE);
  const holding = (kind: Term["type"]) => all.filter((it) => values.get(it)?.[0]?.type === kind);
  const texts = holding("literal");
  const label = texts.find(isLabel) ?? texts[0];
  const words = (values.get(label ?? "") ?? []).flatMap(
    ({ value }) => /(?<![\p{L}\d])\p{L}[\p{L}\d]{4,19}(?![\p{L}\d])/u.exec(value)?.[0] ?? [],
  );
  return {
    type,
    noun: type ? localName(type) : "thing",
    label,
    detail: all.find((property) => property !== label),
    relation: holding("uri")[0],
    words: [...new Set(words)].slice(0, 3),
  };
}

function listing({ type, noun, label, detail }: Kind): Example | undefined {
  if (!label) return undefined;
  const links: Link[] = [newLink(label)];
  if (detail) links.push({ ...newLink(detail), need: "optional" });
  const shown = links.map(({ properties: [property = ""] }) => localName(property));
  return {
    kind: "Builder",
    title: `Every ${noun}, with its ${shown.join(" and ")}`,
    link: link("build", { model: JSON.stringify({ type, links }), run: "1" }),
  };
}

function template({ label, words }: Kind, catalog: Catalog): Example | undefined {
  if (!label) return undefined;
  const names = new Names(catalog.prefixes);
  const body = `?(Thing, Text) :-\n    ${names.of(label)}(Thing, Text),\n    qel:ilike(Text, "\${word}") .`;
  const query = names.declarations("qel") + body;
  return {
    kind: "Template",
    title: `Anything with a given word in its ${localName(label)}`,
    link: link("edit", { query, $word: words[0], run: "1" }),
  };
}

function census(catalog: Catalog): Example {
  const [title, query] =
    catalog.classes.length > 0
      ? [
          "How many things of each class are there?",
          "?(Class, count(X) as N) :- rdf:type(X, Class)",
        ]
      : ["Which properties are in use?", "?(Property, count(X) as N) :- qel:s(X, Property, _)"];
  return written("QEL", title, `${query}\n    order by desc(N) .`);
}

function ranking({ relation = "" }: Kind, catalog: Catalog): Example {
  const names = new Names(catalog.prefixes);
  const body = `SELECT ?value (COUNT(*) AS ?uses)\nWHERE { ?thing ${names.of(relation)} ?value }\nGROUP BY ?value\nORDER BY DESC(?uses)\nLIMIT 20`;
  const title = `The most common values of ${localName(relation)}`;
  return written("SPARQL", title, names.declarations("sparql") + body);
}

function paths({ relation = "" }: Kind, catalog: Catalog): Example {
  const names = new Names(catalog.prefixes);
  const step = names.of(relation);
  const body = `reaches(A, B) :- ${step}(A, B) .\nreaches(A, C) :- reaches(A, B), ${step}(B, C) .\n\n?(From, To) :- reaches(From, To) limit 100 .`;
  const title = `Where ${localName(relation)} leads, in any number of steps`;
  return written("QEL", title, names.declarations("qel") + body);
}

function written(kind: "QEL" | "SPARQL", title: string, query: string): Example {
  return { kind, title, link: link("edit", { lang: kind.toLowerCase(), query, run: "1" }) };
}
