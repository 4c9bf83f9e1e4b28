import { useRef, useState } from "preact/hooks";
import type { Question } from "../api";
import { useCatalog } from "../catalog";
import { Check, Choice, Keep } from "../controls";
import { Code } from "../editor/code";
import { languageOf } from "../editor/languages";
import { suggest } from "../examples";
import { useLoad } from "../load";
import { useRunner } from "../results/runner";
import { link, type State, useAddress } from "../route";
import { Examples } from "./search";

export function Edit({ state }: { state: State }) {
  const { languages } = useCatalog();
  const { lang = "qel", query = "", entailment, mode, provenance } = state;
  const [draft, setDraft] = useState<Question>({ lang, query, entailment, mode, provenance });
  const set = (change: Partial<Question>) => setDraft((draft) => ({ ...draft, ...change }));
  const runner = useRunner(draft, state);
  const address = { ...draft, ...runner.state };
  useAddress("edit", address);
  const form = useRef<HTMLFormElement>(null);
  const flag = (label: string, name: "entailment" | "mode" | "provenance", value: string) => (
    <Check
      label={label}
      checked={draft[name] === value}
      onChange={(checked) => set({ [name]: checked ? value : undefined })}
    />
  );

  return (
    <>
      <div class="card editor">
        <div class="row bar">
          <Choice
            label="Language"
            options={Object.fromEntries(languages.map((name) => [name, languageOf(name).title]))}
            value={draft.lang}
            onChange={(lang) => set({ lang })}
          />
          {flag("Infer with RDFS", "entailment", "rdfs")}
          {flag("Name each row's sources", "provenance", "true")}
          {flag("Ask each source alone", "mode", "each")}
        </div>
        <Code
          lang={draft.lang}
          text={draft.query}
          actions={{
            onChange: (query) => set({ query }),
            onRun: () => form.current?.requestSubmit(),
          }}
        />
        <div class="row bar">
          <form ref={form} class="row" onSubmit={runner.submit}>
            {runner.blanks}
            <button type="submit" class="primary">
              Run
            </button>
          </form>
          <Keep link={link("edit", { ...address, run: "1" })} />
          <span class="quiet keys">
            <kbd>Ctrl Enter</kbd> runs · <kbd>Ctrl Space</kbd> completes ·{" "}
            <kbd>$&#123;name&#125;</kbd> is a blank
          </span>
        </div>
      </div>
      {runner.results ?? (!query && <Starters />)}
    </>
  );
}

function Starters() {
  const catalog = useCatalog();
  const { value } = useLoad(catalog, (signal) => suggest(catalog, signal));
  return <Examples examples={value?.examples.filter(({ kind }) => kind !== "Builder") ?? []} />;
}
