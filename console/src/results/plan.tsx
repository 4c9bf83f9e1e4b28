// The plan as a tree: the answer at its root, and what each source is sent at its leaves.

import { useState } from "preact/hooks";
import { json, type Question } from "../api";
import { Button } from "../controls";
import { type Loaded, useLoad } from "../load";
import { counted, shortName } from "../terms";
import { Await } from "./messages";

export interface Plan extends Step {
  sources: Report[];
  outcome: { rows: number; seconds: number } | null;
  remainder?: string | null;
}

interface Report {
  name: string;
  selected: boolean;
  usage: { requests: number; rows: number; seconds: number } | null;
}

interface Step {
  parts: { name: string | null; shares: Share[] }[];
  here: string | null;
}

interface Share {
  sources: string[];
  work: { pushed?: { language: string; text: string }; split?: Step };
}

export function loadPlan(question: Question, analyze: boolean, signal: AbortSignal) {
  return json<Plan>("plan", signal, { ...question, analyze, partial: true });
}

export function duration(seconds: number): string {
  return seconds < 1 ? `${Math.ceil(seconds * 1000)} ms` : `${seconds.toFixed(1)} s`;
}

interface Props {
  question: Question;
  plan: Loaded<Plan | null>;
  failed: Set<string>;
}

export function PlanView({ question, plan, failed }: Props) {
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
              <Button onClick={() => setRuns(runs + 1)}>Measure each source</Button>
            </div>
            {plan.remainder && (
              <p class="quiet">
                SPARQL's own evaluator finishes these rows, because of {plan.remainder}.
              </p>
            )}
            <StepView step={plan} plan={plan} failed={failed} />
          </div>
        )
      }
    </Await>
  );
}

function StepView({ step, ...known }: { step: Step; plan: Plan; failed: Set<string> }) {
  const parts = (
    <ul>
      {step.parts.map(({ name, shares }) => (
        <li key={name}>
          <div class="step part">
            {name ?? "The whole query"}
            {shares.length === 0 && <span class="quiet"> · no source has such rows</span>}
          </div>
          <ul>
            {shares.map((share) => (
              <ShareView key={share.sources[0]} share={share} {...known} />
            ))}
          </ul>
        </li>
      ))}
    </ul>
  );
  if (step.here === null) return parts;
  return (
    <ul>
      <li>
        <div class="step here">
          <b>Combined here</b>
          <pre>{step.here.trim()}</pre>
        </div>
        {parts}
      </li>
    </ul>
  );
}

function ShareView({ share, plan, failed }: { share: Share; plan: Plan; failed: Set<string> }) {
  const { pushed, split } = share.work;
  const chip = (name: string) => {
    const usage = plan.sources.find((source) => source.name === name)?.usage;
    const cost = usage && [
      counted(usage.requests, "request"),
      counted(usage.rows, "row"),
      duration(usage.seconds),
    ];
    return (
      <span key={name} class={`chip ${failed.has(name) ? "failed" : "ok"}`}>
        {shortName(name)}
        {cost && <small>{cost.join(", ")} in all</small>}
      </span>
    );
  };
  return (
    <li>
      <div class="step sent">
        <div class="row">
          <b>{pushed ? `Sent as ${pushed.language.toUpperCase()} to` : "Split again for"}</b>
          {share.sources.map(chip)}
        </div>
        {pushed && <pre>{pushed.text.trim()}</pre>}
      </div>
      {split && <StepView step={split} plan={plan} failed={failed} />}
    </li>
  );
}
