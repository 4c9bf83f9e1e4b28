// Waiting, failure and incompleteness, said the same way everywhere.

import type { ComponentChildren } from "preact";
import { missingIn, type Notice, type Problem } from "../api";
import type { Loaded } from "../load";
import { counted, shortName } from "../terms";

interface AwaitProps<T> {
  loaded: Loaded<T>;
  doing: string;
  children: (value: T) => ComponentChildren;
}

export function Await<T>({ loaded: { value, problem }, doing, children }: AwaitProps<T>) {
  if (problem) return <Failure problem={problem} />;
  if (value === undefined) return <p class="empty busy">{doing}…</p>;
  return <>{children(value)}</>;
}

export function Failure({ problem, title }: { problem: Problem; title?: string }) {
  const { diagnostics, message } = problem;
  return (
    <div class="banner failed" role="alert">
      <strong>
        {title ?? (diagnostics.length > 0 ? "The query has a mistake" : "That failed")}
      </strong>
      {diagnostics.length === 0 && <p>{message}</p>}
      {diagnostics.map(({ message, hint, place }, index) => (
        <p key={index}>
          {place && place.source !== "query" && `${place.source}: `}
          {place && `Line ${place.line}, column ${place.column}: `}
          {message}
          {hint && <span class="hint">{hint}</span>}
        </p>
      ))}
    </div>
  );
}

export function Notices({ notices }: { notices: Notice[] }) {
  const missing = missingIn(notices);
  const warnings = notices.flatMap((notice) => notice.warning ?? []);
  return (
    <>
      {missing.length > 0 && (
        <div class="banner partial" role="alert">
          <strong>Partial answer: {counted(missing.length, "source")} did not answer</strong>
          <p>
            {missing.some((source) => source.rows_may_be_wrong)
              ? "Rows may be missing, and counts, optional parts and negations may be wrong."
              : "Rows may be missing. Those shown are right."}
          </p>
          {missing.map(({ source, cause }) => (
            <p key={source} class="hint">
              <b>{shortName(source)}</b>: {cause}
            </p>
          ))}
        </div>
      )}
      {warnings.map((warning) => (
        <p key={warning} class="banner note">
          {warning}
        </p>
      ))}
    </>
  );
}
