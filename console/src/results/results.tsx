// An answer with all that goes with it: how it ended, its sources, and its views.

import { useState } from "preact/hooks";
import { missingIn, type Problem, type Question } from "../api";
import { Button } from "../controls";
import { useLoad } from "../load";
import { counted, shortName } from "../terms";
import { type Answer, useAnswer } from "./answer";
import { Download } from "./download";
import { AnswerGraph } from "./graph";
import { Hits, HitsGraph } from "./hits";
import { Failure, Notices } from "./messages";
import { duration, loadPlan, type Plan, PlanView } from "./plan";
import { Table } from "./table";

/** Past this many, only the sources that failed are named. */
const MAX_CHIPS = 8;

/** Asks `question` once. Give it a new key to ask again. */
export function Results({ question }: { question: Question }) {
  const answer = useAnswer(question);
  const isSearch = question.lang === "erql";
  const tabs = [...(isSearch ? ["Hits"] : []), "Table", "Graph", "Plan"];
  const [tab, setTab] = useState(tabs[0]);
  const [downloadFailure, setDownloadFailure] = useState<Problem>();
  const wantsPlan = answer?.state === "ended" || tab === "Plan";
  const plan = useLoad(wantsPlan, async (stop) =>
    wantsPlan ? loadPlan(question, false, stop) : null,
  );
  if (!answer) return null;

  const { state, problem, notices, rows, prefixes } = answer;
  if (problem && rows.length === 0) return <Failure problem={problem} />;
  const failed = new Set(missingIn(notices).map((missing) => missing.source));
  const view = () => {
    if (tab === "Plan") return <PlanView question={question} plan={plan} />;
    if (rows.length === 0 || answer.columns?.length === 0) return <NoTable answer={answer} />;
    if (tab === "Hits") return <Hits answer={answer} words={question.query} />;
    if (tab === "Table") return <Table answer={answer} />;
    if (isSearch) return <HitsGraph answer={answer} />;
    return <AnswerGraph question={question} prefixes={prefixes} />;
  };

  return (
    <section class="results" aria-label="Answer">
      <div class="row summary">
        <Summary answer={answer} isPartial={failed.size > 0} />
        {state === "running" && <Button onClick={answer.stop}>Stop</Button>}
        {state === "ended" && <SourceStates plan={plan.value} failed={failed} />}
      </div>
      {problem && <Failure problem={problem} title="The answer broke off, so rows are missing" />}
      {downloadFailure && <Failure problem={downloadFailure} title="The download failed" />}
      <Notices notices={notices} />
      <div class="card">
        <div class="row tabs">
          {tabs.map((name) => (
            <button
              key={name}
              type="button"
              aria-pressed={name === tab}
              onClick={() => setTab(name)}
            >
              {name}
            </button>
          ))}
          <Download question={question} partial={failed.size > 0} onFailure={setDownloadFailure} />
        </div>
        {view()}
      </div>
    </section>
  );
}

function Summary({ answer, isPartial }: { answer: Answer; isPartial: boolean }) {
  const { state, rows, seconds } = answer;
  const count = counted(rows.length, "row");
  const [tone, verdict, detail] = {
    running: ["busy", "Running", `${count} so far`],
    ended: isPartial ? ["partial", "Partial", count] : ["ok", "Complete", count],
    stopped: ["partial", "Stopped", `after ${count}`],
    full: ["partial", "Cut short", `the first ${count}; a download has them all`],
    failed: ["failed", "Incomplete", `failed after ${count}`],
  }[state];
  return (
    <p role="status" aria-busy={state === "running"}>
      <b class={`verdict ${tone}`}>{verdict}</b> {detail}{" "}
      <span class="quiet">· {duration(seconds)}</span>
    </p>
  );
}

function SourceStates({ plan, failed }: { plan: Plan | null | undefined; failed: Set<string> }) {
  const others = plan?.sources.filter(({ name }) => !failed.has(name)) ?? [];
  const asked = others.filter((source) => source.selected).length;
  const chips = [
    ...[...failed].map((name) => [name, "failed", "failed"]),
    ...(others.length > MAX_CHIPS
      ? [
          [counted(asked, "source"), "ok", "answered"],
          [counted(others.length - asked, "other"), "", "not needed"],
        ]
      : others.map(({ name, selected }) =>
          selected ? [name, "ok", "answered"] : [name, "", "not needed"],
        )),
  ];
  return (
    <ul class="row" aria-label="Sources">
      {chips.map(([name = "", tone, state]) => (
        <li key={name} class={`chip ${tone}`}>
          {shortName(name)} <small>{state}</small>
        </li>
      ))}
    </ul>
  );
}

function NoTable({ answer: { state, columns, rows } }: { answer: Answer }) {
  if (state === "running" && rows.length === 0)
    return <p class="empty busy">Asking the sources…</p>;
  if (rows.length > 0) return <p class="empty boolean">Yes</p>;
  if (state !== "ended") return <p class="empty">No row had come.</p>;
  if (columns?.length === 0) return <p class="empty boolean">No</p>;
  return <p class="empty">Nothing matches. Try fewer words or conditions.</p>;
}
