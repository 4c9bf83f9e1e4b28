// Saved queries are named links, kept in the browser.

export interface Saved {
  name: string;
  link: string;
}

const KEY = "qel.saved";
const VERSION = 1;

/** Throws rather than let a later write replace a list that it cannot read. */
export function savedQueries(): Saved[] {
  const text = localStorage.getItem(KEY);
  if (text === null) return [];
  const { version, queries }: { version: number; queries: Saved[] } = JSON.parse(text);
  if (version !== VERSION) {
    throw new Error(`the saved queries are of version ${version}; this console reads ${VERSION}`);
  }
  return queries.filter(({ link }) => link.startsWith("#"));
}

/** A name that is taken gets a number, so that nothing is lost. Returns the name used. */
export function save({ name, link }: Saved): string {
  const all = savedQueries();
  let free = name;
  for (let n = 2; all.some((other) => other.name === free); n++) free = `${name} (${n})`;
  store([{ name: free, link }, ...all]);
  return free;
}

export function forget(name: string): void {
  store(savedQueries().filter((saved) => saved.name !== name));
}

function store(queries: Saved[]): void {
  localStorage.setItem(KEY, JSON.stringify({ version: VERSION, queries }));
}
