// Runs a query that may be a template.

import { useState } from "preact/hooks";
import type { Question } from "../api";
import type { State } from "../route";
import { blanksIn, fill } from "../template";
import { Results } from "./results";

/** In an address, a blank's value goes under its name with this in front. */
const SIGIL = "$";

/** Scrolls to an answer that would start below the screen, once it has had a moment to come. */
function reveal(answer: HTMLElement | null) {
  setTimeout(() => {
    const isHidden = answer && answer.getBoundingClientRect().top > innerHeight - 160;
    if (isHidden) answer.scrollIntoView({ behavior: "smooth" });
  }, 250);
}

/** `initial` may hold the blanks' values, and say to run at once. */
export function useRunner(draft: Question, initial: State) {
  const [given, setGiven] = useState(initial);
  const values = new Map(
    blanksIn(draft.query, draft.lang).map((it) => [it, given[SIGIL + it] ?? ""]),
  );
  const filled = () => ({ ...draft, query: fill(draft.query, draft.lang, values) });
  const isReady = draft.query.trim() !== "" && [...values.values()].every(Boolean);
  const [asked, setAsked] = useState(() =>
    initial.run && isReady ? { question: filled(), count: 0 } : undefined,
  );

  const blanks = values.size > 0 && (
    <fieldset class="row blanks" aria-label="Blanks">
      {[...values].map(([name, value]) => (
        <label key={name}>
          {name}
          <input
            required
            value={value}
            onInput={(event) => setGiven({ ...given, [SIGIL + name]: event.currentTarget.value })}
          />
        </label>
      ))}
    </fieldset>
  );

  return {
    /** The blanks' values, for an address. */
    state: Object.fromEntries([...values].map(([name, value]) => [SIGIL + name, value])),
    /** The fields for the blanks. They belong in the form that `submit` handles. */
    blanks,
    submit(event: Event) {
      event.preventDefault();
      if (isReady) setAsked({ question: filled(), count: (asked?.count ?? 0) + 1 });
    },
    results: asked && (
      <div key={asked.count} ref={asked.count > 0 ? reveal : undefined}>
        <Results question={asked.question} />
      </div>
    ),
  };
}
