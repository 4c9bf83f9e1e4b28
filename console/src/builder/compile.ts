// From the builder's model to QEL, and to a tree for its picture.

import { isBlank } from "../template";
import { isNumber, localName, Names, type Prefixes, quote } from "../terms";
import type { Condition, Link, Thing } from "./model";

/** A variable of the query, with those that hang on it. */
export interface Branch {
  variable: string;
  link?: Link;
  children: Branch[];
}

/** Literals of a body, and the variables of theirs that become columns. */
interface Part {
  literals: string[];
  columns: string[];
}

export function compile(thing: Thing, prefixes: Prefixes): { text: string; tree: Branch } {
  const writer = new Writer(prefixes);
  const tree: Branch = { variable: writer.fresh(thing.type || "Thing"), children: [] };
  const { literals, columns } = writer.thing(thing, tree);
  if (!thing.type && thing.links.every((link) => link.need !== "required")) {
    literals.unshift(`qel:s(${tree.variable}, _, _)`);
  }
  const goal = `?(${[tree.variable, ...columns].join(", ")}) :-\n    ${literals.join(",\n    ")} .`;
  const rules = writer.rules.length > 0 ? `${writer.rules.join("\n")}\n\n` : "";
  return { text: writer.names.declarations("qel") + rules + goal, tree };
}

class Writer {
  readonly names: Names;
  readonly rules: string[] = [];
  /** Starts with the words that QEL reads as something else. */
  private readonly taken = new Set(["not", "true", "false", "order", "limit", "offset", "as"]);

  constructor(prefixes: Prefixes) {
    // The writer's own `qel:` and `rdf:` must keep their meaning.
    const { qel: _qel, rdf: _rdf, ...free } = prefixes;
    this.names = new Names(free);
  }

  /** A new variable that is named after `iri`. */
  fresh(iri: string): string {
    const word = localName(iri).replace(/^[^A-Za-z]+|\W/g, "") || "Value";
    const stem = word.charAt(0).toUpperCase() + word.slice(1);
    let name = stem;
    for (let n = 2; this.taken.has(name.toLowerCase()); n++) name = `${stem}${n}`;
    this.taken.add(name.toLowerCase());
    return name;
  }

  thing({ type, links }: Thing, branch: Branch): Part {
    const parts = links.map((link) => this.link(link, branch));
    const literals = parts.flatMap((part) => part.literals);
    if (type) literals.unshift(`rdf:type(${branch.variable}, ${this.names.of(type)})`);
    return { literals, columns: parts.flatMap((part) => part.columns) };
  }

  private link(link: Link, parent: Branch): Part {
    const [subject, value] = [parent.variable, this.fresh(link.properties[0] ?? "")];
    const branch: Branch = { variable: value, link, children: [] };
    parent.children.push(branch);
    const own = this.match(link, subject, value);
    const inner = this.thing(link.thing ?? { type: "", links: [] }, branch);
    const literals = [...own, ...inner.literals];
    const columns = [...(link.shown ? [value] : []), ...inner.columns];
    const isSimple = literals.length === 1;
    switch (link.need) {
      case "required":
        return { literals, columns };
      case "absent": {
        const call = isSimple ? own[0] : this.rule(`has${value}`, [subject], [literals]);
        return { literals: [`not ${call}`], columns: [] };
      }
      case "optional": {
        const args = isSimple ? [subject, value] : [subject, ...columns];
        const call = (isSimple && own[0]) || this.rule(`with${value}`, args, [literals]);
        return { literals: [call.replace(/\([^(]*$/, "*$&")], columns };
      }
    }
  }

  /** The link's property and conditions. Alternatives among either become a predicate's rules. */
  private match(link: Link, subject: string, value: string): string[] {
    const atoms = link.properties.map((it) => [`${this.names.of(it)}(${subject}, ${value})`]);
    const filled = link.conditions.filter((condition) => condition.value !== "");
    const tests = filled.map((condition) => this.test(condition, value));
    const isEither = link.any && tests.length > 1;
    const ways = isEither ? atoms.flatMap((atom) => tests.map((it) => [...atom, it])) : atoms;
    const start =
      ways.length > 1 ? [this.rule(`any${value}`, [subject, value], ways)] : ways.flat();
    return isEither ? start : [...start, ...tests];
  }

  private test({ test, value }: Condition, variable: string): string {
    switch (test) {
      case "contains":
        return `qel:ilike(${variable}, ${quote(`%${value.replace(/[%\\]/g, "\\$&")}%`)})`;
      case "language":
        return `qel:language(${variable}, ${quote(value.toLowerCase())})`;
      default: {
        const sign = { is: "=", isNot: "!=", less: "<", more: ">" }[test];
        if (isNumber(value)) return `${variable} ${sign} ${value}`;
        // As text, a date, an IRI and a word in any language all compare as they read.
        const text = this.fresh(`${variable}Text`);
        const operand = isBlank(value) ? value : quote(value);
        return `qel:stringValue(${variable}, ${text}), ${text} ${sign} ${operand}`;
      }
    }
  }

  /** Defines a predicate, and returns a call of it. */
  private rule(name: string, args: string[], bodies: string[][]): string {
    const head = `${name}(${args.join(", ")})`;
    this.rules.push(...bodies.map((body) => `${head} :-\n    ${body.join(",\n    ")} .`));
    return head;
  }
}
