// Downloads ask the server again, so they hold every row, whatever the table shows.

import { useState } from "preact/hooks";
import { Problem, type Question, request } from "../api";
import { Choice } from "../controls";

const FORMATS = {
  "": "Download…",
  csv: "Spreadsheet (CSV)",
  tsv: "TSV",
  json: "JSON",
  xml: "XML",
  turtle: "Its triples (Turtle)",
};

interface Props {
  question: Question;
  /** Whether the user has seen that a source is missing. Otherwise that is an error. */
  partial: boolean;
  onFailure: (problem: Problem) => void;
}

export function Download({ question, partial, onFailure }: Props) {
  const [isBusy, setBusy] = useState(false);
  const start = (format: string) => {
    setBusy(true);
    download(question, format, partial)
      .catch((error) => onFailure(Problem.of(error)))
      .finally(() => setBusy(false));
  };
  const options = isBusy ? { ...FORMATS, "": "Downloading…" } : FORMATS;
  return <Choice label="Download" value="" options={options} onChange={start} />;
}

async function download(question: Question, format: string, partial: boolean) {
  const isGraph = format === "turtle";
  const provenance = isGraph ? "" : question.provenance;
  const response = await request("query", null, { ...question, provenance, format, partial });
  const name = response.headers.has("qel-partial") ? "partial-answer" : "answer";
  const anchor = document.createElement("a");
  // Read whole first, so that an answer that breaks off leaves no file.
  anchor.href = URL.createObjectURL(await response.blob());
  anchor.download = `${name}.${isGraph ? "ttl" : format}`;
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 60_000);
}
