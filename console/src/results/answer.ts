// An answer as it streams in.

import { useEffect, useState } from "preact/hooks";
import { events, type Notice, Problem, type Question } from "../api";
import type { Prefixes, Row, Triple } from "../terms";

/** More rows would make the table taller than browsers lay out. */
export const MAX_ROWS = 250_000;
const REDRAW_MS = 100;

export interface Answer {
  /** It has `ended` only if the server said so. */
  state: "running" | "ended" | "stopped" | "full" | "failed";
  columns?: string[];
  prefixes: Prefixes;
  /** The same array throughout, which grows. */
  rows: Row[];
  notices: Notice[];
  problem?: Problem;
  seconds: number;
  stop: () => void;
}

export function useAnswer(question: Question): Answer | undefined {
  const [answer, setAnswer] = useState<Answer>();
  useEffect(() => {
    const stop = new AbortController();
    let isWanted = true;
    read(question, stop, (answer) => isWanted && setAnswer(answer));
    return () => {
      isWanted = false;
      stop.abort();
    };
  }, [question]);
  return answer;
}

async function read(question: Question, stop: AbortController, show: (answer: Answer) => void) {
  const started = performance.now();
  const answer: Answer = {
    state: "running",
    prefixes: {},
    rows: [],
    notices: [],
    seconds: 0,
    stop: () => stop.abort(),
  };
  const redraw = () => show({ ...answer, seconds: (performance.now() - started) / 1000 });
  const timer = setInterval(redraw, REDRAW_MS);
  redraw();
  try {
    for await (const { columns, prefixes, rows = [], end } of events(question, stop.signal)) {
      if (columns) Object.assign(answer, { columns, prefixes });
      if (end) Object.assign(answer, { state: "ended", notices: end.notices });
      for (const row of rows) answer.rows.push(row);
      if (answer.rows.length > MAX_ROWS) {
        answer.rows.length = MAX_ROWS;
        answer.state = "full";
        break;
      }
    }
  } catch (error) {
    answer.state = stop.signal.aborted ? "stopped" : "failed";
    if (!stop.signal.aborted) answer.problem = Problem.of(error);
  }
  clearInterval(timer);
  redraw();
}

/** The triple in a row's cells from `first` on, if they are all there. */
export function tripleAt(row: Row, first: number): Triple | undefined {
  const [subject, property, object] = row.slice(first);
  return subject && property && object ? [subject, property, object] : undefined;
}
