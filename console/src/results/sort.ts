// Sorting many rows without freezing the page.

import { isNumber, type Row } from "../terms";

export interface Order {
  column: number;
  descending: boolean;
}

interface Keyed {
  row: Row;
  /** Numbers come first, then texts, then empty cells. */
  rank: number;
  key: number | string;
}

/** The rows that are handled without a look at the clock. */
const PORTION = 1024;
const SLICE_MS = 12;
const collator = new Intl.Collator(undefined, { numeric: true });

export async function sorted(rows: Row[], order: Order, signal: AbortSignal): Promise<Row[]> {
  const sign = order.descending ? -1 : 1;
  const compare = (a: Keyed, b: Keyed) =>
    a.rank - b.rank ||
    sign *
      (typeof a.key === "number" ? a.key - Number(b.key) : collator.compare(a.key, String(b.key)));
  let resumed = performance.now();
  const pause = async () => {
    if (performance.now() - resumed < SLICE_MS) return;
    await new Promise((resume) => setTimeout(resume));
    resumed = performance.now();
    signal.throwIfAborted();
  };

  const sort = async (part: Row[]): Promise<Keyed[]> => {
    if (part.length <= PORTION) return part.map((row) => keyed(row, order.column)).sort(compare);
    await pause();
    const left = await sort(part.slice(0, part.length >> 1));
    const right = await sort(part.slice(part.length >> 1));
    const merged: Keyed[] = [];
    let [l, r] = [0, 0];
    for (let a = left[l], b = right[r]; a && b; a = left[l], b = right[r]) {
      const isLeft = compare(a, b) <= 0;
      merged.push(isLeft ? a : b);
      [l, r] = isLeft ? [l + 1, r] : [l, r + 1];
      if (merged.length % PORTION === 0) await pause();
    }
    return merged.concat(left.slice(l), right.slice(r));
  };
  return (await sort(rows)).map(({ row }) => row);
}

function keyed(row: Row, column: number): Keyed {
  const term = row[column];
  if (!term) return { row, rank: 2, key: "" };
  const isFloat = /#(double|float)$/.test(term.datatype ?? "") && Number.isFinite(+term.value);
  if (isFloat || isNumber(term.value)) return { row, rank: 0, key: Number(term.value) };
  return { row, rank: 1, key: term.value };
}
