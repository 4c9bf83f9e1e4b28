// A query as the builder shows it: a tree of things and their properties.

export const NEEDS = { required: "has", optional: "may have", absent: "has no" };

export const TESTS = {
  contains: "contains",
  is: "is",
  isNot: "is not",
  less: "is less than",
  more: "is more than",
  language: "is in the language",
};

export interface Thing {
  /** A class, or the empty string for any. */
  type: string;
  links: Link[];
}

export interface Link {
  need: keyof typeof NEEDS;
  /** Any one of them will do. */
  properties: string[];
  conditions: Condition[];
  /** Whether one condition is enough. */
  any: boolean;
  shown: boolean;
  /** What is asked of the value in turn. */
  thing?: Thing;
}

export interface Condition {
  test: keyof typeof TESTS;
  value: string;
}

export function newLink(property: string): Link {
  return { need: "required", properties: [property], conditions: [], any: false, shown: true };
}

/** The model in a link, which anyone may have written. */
export function parseThing(text: string): Thing | undefined {
  try {
    const thing: Thing = JSON.parse(text);
    return isSound(thing, 0) ? thing : undefined;
  } catch {
    return undefined;
  }
}

function isSound({ type, links }: Thing, depth: number): boolean {
  const isText = (value: unknown) => typeof value === "string";
  const isSoundLink = ({ need, properties, conditions, thing }: Link) =>
    Object.hasOwn(NEEDS, need) &&
    properties.length > 0 &&
    properties.every(isText) &&
    conditions.every(({ test, value }) => Object.hasOwn(TESTS, test) && isText(value)) &&
    (!thing || isSound(thing, depth + 1));
  return depth < 50 && isText(type) && links.every(isSoundLink);
}
