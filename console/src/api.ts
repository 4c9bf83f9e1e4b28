// The server's HTTP interface.

import type { Prefixes, Row } from "./terms";

export interface Question {
  lang: string;
  query: string;
  entailment?: string;
  mode?: string;
  provenance?: string;
  graph?: string;
}

export interface Diagnostic {
  message: string;
  hint: string | null;
  place: { source: string; line: number; column: number; start: number; end: number } | null;
}

export interface Missing {
  source: string;
  cause: string;
  rows_may_be_wrong: boolean;
}

export interface Notice {
  warning?: string;
  partial?: Missing;
}

export interface Event {
  columns?: string[];
  prefixes?: Prefixes;
  rows?: Row[];
  end?: { notices: Notice[] };
  error?: ProblemBody;
}

interface ProblemBody {
  status: number;
  detail: string;
  diagnostics?: Diagnostic[];
}

export class Problem extends Error {
  readonly status: number;
  readonly diagnostics: Diagnostic[];

  constructor({ status, detail, diagnostics = [] }: ProblemBody) {
    super(detail);
    this.status = status;
    this.diagnostics = diagnostics;
  }

  static of(error: unknown): Problem {
    if (error instanceof Problem) return error;
    return new Problem({ status: 0, detail: `The server did not answer in full (${error}).` });
  }
}

const TOKEN = "qel.token";

export function setToken(token: string): void {
  sessionStorage.setItem(TOKEN, token);
}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN) !== null;
}

/** Posts `fields` to `path`, or gets it if there are none. */
export async function request(
  path: string,
  signal: AbortSignal | null,
  fields?: object,
): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(path, {
    signal,
    headers: token ? { authorization: `Bearer ${token}` } : {},
    ...(fields && {
      method: "POST",
      body: new URLSearchParams(Object.entries(fields).filter(([, value]) => value)),
    }),
  });
  if (response.ok) return response;
  const { status, statusText } = response;
  throw new Problem(await response.json().catch(() => ({ status, detail: statusText })));
}

export async function json<T>(path: string, signal: AbortSignal, fields?: object): Promise<T> {
  return (await request(path, signal, fields)).json();
}

/** The events of an answer, which may be partial. It throws unless the answer reaches its end. */
export async function* events(question: Question, signal: AbortSignal): AsyncGenerator<Event> {
  const response = await request("query", signal, { ...question, format: "ndjson", partial: true });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  try {
    let rest = "";
    for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
      const lines = (rest + read.value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines) {
        const event: Event = JSON.parse(line);
        if (event.error) throw new Problem(event.error);
        yield event;
        if (event.end) return;
      }
    }
  } finally {
    // Closing the connection is what cancels the query.
    reader?.cancel().catch(() => {});
  }
  throw new Error("the answer broke off");
}

/** An answer, or its start if it has more than `most` rows. */
export async function firstRows(question: Question, most: number, signal: AbortSignal) {
  let rows: Row[] = [];
  let notices: Notice[] = [];
  for await (const event of events(question, signal)) {
    rows = rows.concat(event.rows ?? []);
    notices = event.end?.notices ?? [];
    if (rows.length > most) break;
  }
  return { rows: rows.slice(0, most), hasMore: rows.length > most, notices };
}

export function missingIn(notices: Notice[]): Missing[] {
  return notices.flatMap((notice) => notice.partial ?? []);
}
