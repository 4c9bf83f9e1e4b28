// RDF terms: how they are shown, and how they are written into a query.

export interface Term {
  type: "uri" | "bnode" | "literal";
  value: string;
  "xml:lang"?: string;
  datatype?: string;
}

export type Row = (Term | null)[];
export type Triple = [subject: Term, property: Term, object: Term];
export type Prefixes = Record<string, string>;

export const RDF_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";

export function isNumber(text: string): boolean {
  return /^[+-]?\d+(\.\d+)?$/.test(text);
}

/** The last word of an IRI. */
export function localName(iri: string): string {
  return /([^/#:]+)[/#]?$/.exec(iri)?.[1] ?? iri;
}

/** Whether `property` seems to give things the names that people know them by. */
export function isLabel(property: string): boolean {
  return /^(title|name|label|prefLabel)$/.test(localName(property));
}

/** `iri` as a prefixed name that needs no escape in any language, if it has one. */
export function abbreviate(iri: string, prefixes: Prefixes): string | undefined {
  for (const [prefix, namespace] of Object.entries(prefixes)) {
    if (!iri.startsWith(namespace)) continue;
    const name = `${prefix}:${iri.slice(namespace.length)}`;
    if (/^[A-Za-z]\w*:\w([\w-]*\w)?$/.test(name)) return name;
  }
  return undefined;
}

export function display(term: Term, prefixes: Prefixes): string {
  if (term.type === "uri") return abbreviate(term.value, prefixes) ?? term.value;
  return term.type === "bnode" ? `_:${term.value}` : term.value;
}

/** Equal for the same term, and only for that. */
export function keyOf(term: Term): string {
  return `${term.type} ${term["xml:lang"] ?? term.datatype ?? ""} ${term.value}`;
}

export function iriRef(iri: string): string {
  return `<${escapeIri(iri)}>`;
}

export function escapeIri(text: string): string {
  return text.replace(/[^!-\u{10ffff}]|[<>"{}|^`\\]/gu, encodeURIComponent);
}

export function quote(text: string): string {
  return JSON.stringify(text);
}

/** Writes IRIs into one QEL or SPARQL query, and remembers the prefixes that it must declare. */
export class Names {
  private readonly used = new Set<string>();

  constructor(private readonly prefixes: Prefixes) {}

  of(iri: string): string {
    const name = abbreviate(iri, this.prefixes);
    if (name) this.used.add(name.slice(0, name.indexOf(":")));
    return name ?? iriRef(iri);
  }

  declarations(language: string): string {
    const lines = [...this.used].sort().map((it) => declaration(language, it, this.prefixes));
    return lines.length > 0 ? `${lines.join("")}\n` : "";
  }
}

export function declaration(language: string, prefix: string, prefixes: Prefixes): string {
  const binding = `${prefix}: ${iriRef(prefixes[prefix] ?? "")}`;
  return language === "sparql" ? `PREFIX ${binding}\n` : `@prefix ${binding} .\n`;
}

/** A source's name, with only the end of a peer's id. */
export function shortName(name: string): string {
  return name.replace(/\b12D3Koo\w{35,}(\w{5})\b/g, "…$1");
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
}
