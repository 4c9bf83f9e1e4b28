// What the sources hold.

import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { firstRows, json, missingIn, type Notice } from "./api";
import { iriRef, type Prefixes, type Term } from "./terms";

export type Counts = Record<string, number>;

export interface Capabilities {
  level: number;
  features: string[];
}

export interface Source {
  name: string;
  capabilities?: Capabilities;
  error: string | null;
  contents: { properties: Counts; classes: Counts | null } | null;
}

interface About {
  version: string;
  languages: string[];
  prefixes: Prefixes;
  sources: Source[];
  notices: Notice[];
}

export interface Catalog extends About {
  /** IRIs, the most used first. */
  classes: string[];
  properties: string[];
}

export const CatalogContext = createContext<Catalog | null>(null);

export function useCatalog(): Catalog {
  const catalog = useContext(CatalogContext);
  if (!catalog) throw new Error("views are shown only once the catalog is loaded");
  return catalog;
}

/** With `probe`, a source that does not answer now has an error even if its summary is known. */
export async function loadSources(probe: boolean, signal: AbortSignal): Promise<About> {
  const about = await json<About>(`sources?probe=${probe}`, signal);
  for (const { source: name, cause: error } of missingIn(about.notices)) {
    about.sources = about.sources.filter((source) => source.name !== name);
    about.sources.push({ name, error, contents: null });
  }
  return about;
}

export async function loadCatalog(signal: AbortSignal): Promise<Catalog> {
  const about = await loadSources(false, signal);
  const contents = about.sources.flatMap((source) => source.contents ?? []);
  let classes = byUse(contents.map((it) => it.classes ?? {}));
  let properties = byUse(contents.map((it) => it.properties));
  if (about.sources.some((source) => !source.error && !source.contents?.classes)) {
    const [moreClasses, moreProperties] = await Promise.all([
      lookUp("?(C) :- rdf:type(_, C) limit 200 .", signal),
      lookUp("?(P) :- qel:s(_, P, _) limit 200 .", signal),
    ]);
    classes = [...new Set([...classes, ...moreClasses])];
    properties = [...new Set([...properties, ...moreProperties])];
  }
  return { ...about, classes, properties };
}

export function byUse(all: Counts[]): string[] {
  const totals = new Map<string, number>();
  for (const [iri, count] of all.flatMap(Object.entries<number>)) {
    totals.set(iri, (totals.get(iri) ?? 0) + count);
  }
  return [...totals].sort((a, b) => b[1] - a[1]).map(([iri]) => iri);
}

/** Some values of each property that things of the class `type`, or of any, have. */
export async function sample(type: string, signal: AbortSignal): Promise<Map<string, Term[]>> {
  const typed = type ? `rdf:type(X, ${iriRef(type)}), ` : "";
  const rows = await quickly(`?(P, V, X) :- ${typed}qel:s(X, P, V) limit 2000 .`, signal);
  const values = new Map<string, Term[]>();
  for (const [property, value] of rows) {
    if (!property || !value) continue;
    const known = values.get(property.value) ?? [];
    values.set(property.value, known);
    known.push(value);
  }
  return values;
}

async function lookUp(query: string, signal: AbortSignal): Promise<string[]> {
  const rows = await quickly(query, signal);
  return rows.flatMap(([term]) => (term?.type === "uri" ? term.value : []));
}

/** Rows for suggestions, which are not worth a long wait or an error. */
async function quickly(query: string, signal: AbortSignal) {
  const soon = AbortSignal.any([signal, AbortSignal.timeout(5000)]);
  const answer = await firstRows({ lang: "qel", query }, Infinity, soon).catch(() => null);
  return answer?.rows ?? [];
}
