// A template is a query with blanks such as ${word}. What fills one stays a value.

import { escapeIri, isNumber, quote } from "./terms";

const BLANK = /\$\{(\p{L}[\p{L}\d _]*)\}/gu;
const PARTS = new RegExp(
  [
    /"""[\s\S]*?"""|'''[\s\S]*?'''|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'/,
    /<(?:\$\{[^}\n]*\}|[^\s<>"])*>/,
    /#.*/,
    /\$\{[^}\n]*\}/,
  ]
    .map((part) => part.source)
    .join("|"),
  "g",
);

type Place = "string" | "iri" | "bare" | "xml";

const WRITERS: Record<Place, (value: string) => string> = {
  string: (value) => quote(value).slice(1, -1).replaceAll("'", "\\'"),
  iri: escapeIri,
  bare: (value) => (isNumber(value) ? value : quote(value)),
  xml: (value) => value.replace(/[<>&"']/g, (mark) => `&#${mark.charCodeAt(0)};`),
};

export function isBlank(text: string): boolean {
  return text.match(BLANK)?.[0] === text;
}

export function blanksIn(text: string, lang: string): string[] {
  const names = new Set<string>();
  replaceBlanks(text, lang, (name) => {
    names.add(name);
    return "";
  });
  return [...names];
}

export function fill(text: string, lang: string, values: Map<string, string>): string {
  return replaceBlanks(text, lang, (name, place) => WRITERS[place](values.get(name) ?? ""));
}

/** `text` with a stand-in of the same length in each blank, so that errors keep their places. */
export function withStandIns(text: string, lang: string): string {
  return replaceBlanks(text, lang, (name, place) =>
    place === "iri" ? `x:${"x".repeat(name.length + 1)}` : "1".repeat(name.length + 3),
  );
}

function replaceBlanks(text: string, lang: string, write: (name: string, place: Place) => string) {
  const within = (part: string, place: Place) =>
    part.replace(BLANK, (_, name: string) => write(name, place));
  if (lang === "qel-xml") return within(text, "xml");
  return text.replace(PARTS, (part) => {
    if (part.startsWith("#")) return part;
    return within(part, part.startsWith("$") ? "bare" : part.startsWith("<") ? "iri" : "string");
  });
}
