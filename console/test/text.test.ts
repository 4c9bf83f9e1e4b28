// What users type stays a value in the queries that the console writes.

import assert from "node:assert/strict";
import { test } from "node:test";
import { parseThing } from "../src/builder/model";
import { sorted } from "../src/results/sort";
import { blanksIn, fill, withStandIns } from "../src/template";
import type { Row } from "../src/terms";

const blank = (name: string) => `\${${name}}`;

test("a blank is filled as its place requires", () => {
  const a = blank("a");
  const template = `p("%${a}%", '${a}', <urn:x#${a}>, ${a}, ${blank("n")}) # ${blank("unused")}`;
  const values = new Map([
    ["a", `"'> \\`],
    ["n", "-4.5"],
  ]);
  assert.deepEqual(blanksIn(template, "qel"), ["a", "n"]);
  assert.equal(
    fill(template, "qel", values),
    String.raw`p("%\"\'> \\%", '\"\'> \\', <urn:x#%22'%3E%20%5C>, "\"'> \\", -4.5) # ${blank("unused")}`,
  );
  assert.equal(fill(`<p>${a}</p>`, "qel-xml", values), "<p>&#34;&#39;&#62; \\</p>");
  assert.equal(withStandIns(template, "qel").length, template.length);
});

test("a link's model is refused unless it is whole", () => {
  assert.deepEqual(parseThing('{"type":"","links":[]}'), { type: "", links: [] });
  for (const text of ["", "null", '{"type":1,"links":[]}', '{"type":"","links":[{}]}']) {
    assert.equal(parseThing(text), undefined, text);
  }
});

test("many rows sort by value, with empty cells last", async () => {
  const size = 20_011;
  const numbers = Array.from({ length: size }, (_, index) => (index * 7919) % size);
  const rows: Row[] = [[null], ...numbers.map((n): Row => [{ type: "literal", value: `${n}` }])];
  const result = await sorted(rows, { column: 0, descending: true }, new AbortController().signal);
  const expected = [...numbers.toSorted((a, b) => b - a).map(String), undefined];
  assert.deepEqual(
    result.map(([term]) => term?.value),
    expected,
  );
});
