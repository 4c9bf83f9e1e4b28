// The names that the editor completes, spelled for each language.

import type { Catalog } from "../catalog";
import { abbreviate, declaration, iriRef, localName, type Prefixes } from "../terms";

export interface Word {
  /** What is shown, and matched against what was typed. */
  label: string;
  text: string;
  type: "property" | "class" | "function";
  /** A line that `text` needs at the top, unless something in the query has `declared` it. */
  needs?: { line: string; declared: RegExp };
}

const BUILT_INS = "s quad member like ilike regex nodeType dataType language stringValue";

export function vocabulary({ classes, properties, prefixes }: Catalog, lang: string): Word[] {
  const word = (iri: string, type: Word["type"]): Word => {
    const name = abbreviate(iri, prefixes);
    return { label: name ?? iriRef(iri), type, ...spelling(lang, iri, name, prefixes) };
  };
  const builtIns = lang === "qel" ? BUILT_INS.split(" ").map((name) => `qel:${name}`) : [];
  return [
    ...properties.map((iri) => word(iri, "property")),
    ...classes.map((iri) => word(iri, "class")),
    ...builtIns.map((text): Word => ({ label: text, text, type: "function" })),
  ];
}

function spelling(lang: string, iri: string, name: string | undefined, prefixes: Prefixes) {
  if (lang === "erql" || lang === "rql") return { text: localName(iri) };
  if (lang === "qel-xml") return { text: iri.replaceAll("&", "&amp;") };
  if (lang === "triple") {
    const text = (name ?? `n_${localName(iri)}`).replace(/\W/g, "_");
    const line = `${text} := '${iri.replaceAll("'", "\\'")}'.\n`;
    return { text, needs: { line, declared: new RegExp(`\\b${text}\\s*:=`) } };
  }
  if (!name || lang === "rdql") return { text: iriRef(iri) };
  const prefix = name.slice(0, name.indexOf(":"));
  const line = declaration(lang, prefix, prefixes);
  return { text: name, needs: { line, declared: new RegExp(`prefix\\s+${prefix}:`, "i") } };
}
