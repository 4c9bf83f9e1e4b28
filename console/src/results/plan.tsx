// The plan as a tree of operators: the answer at its root, and requests and scans at its leaves.

import { useState } from "preact/hooks";
import { json, type Question } from "../api";
import { Button } from "../controls";
import { type Loaded, useLoad } from "../load";
import { counted } from "../terms";
import { Await } from "./messages";

export interface Plan {
  tree: Operator;
  sources: { name: string; selected: boolean }[];
  outcome: { rows: number; seconds: number } | null;
}

interface Operator {
  name: string;
  /** The first line is a title. The others are mostly a query. */
  detail: string;
  estimated_rows: number | null;
  rows: number | null;
  /** Without its inputs. */
  seconds: number | null;
  inputs: Operator[];
}

/** An estimate that is off by this factor is marked, unless both figures are small. */
const BAD_ESTIMATE = { factor: 10, rows: 100 };

export function loadPlan(question: Question, analyze: boolean, signal: AbortSignal) {
  return json<Plan>("plan", signal, { ...question, analyze, partial: true });
}

export function duration(seconds: number): string {
  if (seconds < 0.001) return `${Math.ceil(seconds * 1e6)} µs`;
  return seconds < 1 ? `${Math.ceil(seconds * 1000)} ms` : `${seconds.toFixed(1)} s`;
}

export function PlanView({ question, plan }: { question: Question; plan: Loaded<Plan | null> }) {
  const [runs, setRuns] = useState(0);
  const measured = useLoad(runs, async (signal) =>
    runs ? loadPlan(question, true, signal) : null,
  );
  return (
    <Await loaded={runs > 0 ? measured : plan} doing="Planning">
      {(plan) =>
        plan && (
          <div class="plan">
            <div class="row">
              <div class="step root">
                Answer
                {plan.outcome &&
                  `: ${counted(plan.outcome.rows, "row")} in ${duration(plan.outcome.seconds)}`}
              </div>
              <Button onClick={() => setRuns(runs + 1)}>Run and measure</Button>
            </div>
            <Operators operators={[plan.tree]} slowest={slowestTime(plan.tree)} />
          </div>
        )
      }
    </Await>
  );
}

function slowestTime({ seconds, inputs }: Operator): number {
  return inputs.reduce((most, input) => Math.max(most, slowestTime(input)), seconds ?? 0);
}

function Operators({ operators, slowest }: { operators: Operator[]; slowest: number }) {
  return (
    <ul>
      {operators.map((operator, index) => (
        <li key={index}>
          <OperatorCard operator={operator} slowest={slowest} />
          {operator.inputs.length > 0 && (
            <Operators operators={operator.inputs} slowest={slowest} />
          )}
        </li>
      ))}
    </ul>
  );
}

function OperatorCard({ operator, slowest }: { operator: Operator; slowest: number }) {
  const { name, detail, estimated_rows: estimate, rows, seconds } = operator;
  const [title, ...lines] = detail.split("\n");
  const text = lines.join("\n").trimEnd();
  return (
    <div class={`step ${name === "Request" ? "sent" : "here"}`}>
      <div class="row">
        <span>
          <b>{name}</b> {title}
        </span>
        {estimate !== null && (
          <span class={`chip ${isFarOff(estimate, rows) ? "failed" : ""}`} title="Estimated">
            about {counted(Math.ceil(estimate), "row")}
          </span>
        )}
        {rows !== null && <span class="chip ok">{counted(rows, "row")}</span>}
        {seconds !== null && (
          <span class="chip" title="Time without its inputs">
            <meter value={seconds} max={slowest} aria-label="Share of the longest time" />
            {duration(seconds)}
          </span>
        )}
      </div>
      {text && <pre>{text}</pre>}
    </div>
  );
}

function isFarOff(estimate: number, rows: number | null): boolean {
  if (rows === null) return false;
  const [least, most] = [Math.min(estimate, rows), Math.max(estimate, rows)];
  return most > BAD_ESTIMATE.rows && most > BAD_ESTIMATE.factor * least;
}
