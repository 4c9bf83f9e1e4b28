// A table that draws only the rows in view.

import { useState } from "preact/hooks";
import { useLoad } from "../load";
import { display } from "../terms";
import type { Answer } from "./answer";
import { type Order, sorted } from "./sort";
import { TermView } from "./term";

const ROW_HEIGHT = 36;
/** The rows drawn above the first in view, and in all. */
const [ABOVE, DRAWN] = [15, 70];

export function Table({ answer }: { answer: Answer }) {
  const { columns = [], prefixes, state } = answer;
  const [order, setOrder] = useState<Order>();
  const [topRow, setTopRow] = useState(0);
  // Rows that still arrive are sorted once they have all come.
  const sorting = useLoad(JSON.stringify([order, state]), async (signal) =>
    order && state !== "running" ? sorted(answer.rows, order, signal) : answer.rows,
  );
  const rows = sorting.value ?? answer.rows;
  const isSorting = order && (!sorting.value || state === "running");
  const first = Math.max(0, topRow - ABOVE);
  const drawn = rows.slice(first, first + DRAWN);
  const widths = columns.map((name, column) => widthOf(answer, name, column));
  const total = widths.reduce((sum, width) => sum + width, 0);

  const heading = (name: string, column: number) => {
    const isKey = order?.column === column;
    const next = isKey && order.descending ? undefined : { column, descending: isKey };
    return (
      <th
        key={name}
        scope="col"
        style={{ width: `${(100 * (widths[column] ?? 0)) / total}%` }}
        aria-sort={isKey ? (order.descending ? "descending" : "ascending") : undefined}
      >
        <button type="button" onClick={() => setOrder(next)}>
          {name}
        </button>
      </th>
    );
  };

  return (
    <section
      class="table"
      aria-label="Rows"
      aria-busy={isSorting}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard scrolls what has the focus
      tabIndex={0}
      onScroll={(event) => setTopRow(Math.floor(event.currentTarget.scrollTop / ROW_HEIGHT))}
    >
      <table aria-rowcount={rows.length + 1} style={{ minWidth: `${total * 0.8}ch` }}>
        <thead>
          <tr>{columns.map(heading)}</tr>
        </thead>
        <tbody>
          <Gap rows={first} />
          {drawn.map((row, index) => (
            <tr
              key={first + index}
              aria-rowindex={first + index + 2}
              style={{ height: `${ROW_HEIGHT}px` }}
            >
              {row.map((term, column) => (
                <td key={column}>{term && <TermView term={term} prefixes={prefixes} />}</td>
              ))}
            </tr>
          ))}
          <Gap rows={rows.length - first - drawn.length} />
        </tbody>
      </table>
    </section>
  );
}

function Gap({ rows }: { rows: number }) {
  return rows > 0 ? <tr style={{ height: `${rows * ROW_HEIGHT}px` }} /> : null;
}

/** In characters, going by the first rows. */
function widthOf({ rows, prefixes }: Answer, name: string, column: number): number {
  const terms = rows.slice(0, 50).flatMap((row) => row[column] ?? []);
  const lengths = terms.map((term) => display(term, prefixes).length);
  return Math.min(50, Math.max(name.length + 3, 6, ...lengths)) + 5;
}
