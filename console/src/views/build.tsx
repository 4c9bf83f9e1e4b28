import { useState } from "preact/hooks";
import { compile } from "../builder/compile";
import { ThingForm } from "../builder/form";
import { parseThing } from "../builder/model";
import { Picture } from "../builder/picture";
import { useCatalog } from "../catalog";
import { Keep } from "../controls";
import { Code } from "../editor/code";
import { useRunner } from "../results/runner";
import { link, type State, useAddress } from "../route";

export function Build({ state }: { state: State }) {
  const { classes, prefixes } = useCatalog();
  const [linked] = useState(() => parseThing(state.model ?? ""));
  const [thing, setThing] = useState(linked ?? { type: classes[0] ?? "", links: [] });
  const { text, tree } = compile(thing, prefixes);
  const runner = useRunner({ lang: "qel", query: text }, linked ? state : {});
  const address = { model: JSON.stringify(thing), ...runner.state };
  useAddress("build", address);

  return (
    <>
      {state.model && !linked && (
        <p class="banner failed" role="alert">
          The query in this link is damaged, so the builder starts anew.
        </p>
      )}
      <div class="builder">
        <div class="card parts">
          <ThingForm lead="Find every" value={thing} onChange={setThing} />
          <div class="row bar">
            <form class="row" onSubmit={runner.submit}>
              {runner.blanks}
              <button type="submit" class="primary">
                Run
              </button>
            </form>
            <Keep link={link("build", { ...address, run: "1" })} />
            <a href={link("edit", { query: text, ...runner.state })}>Open in the editor</a>
          </div>
        </div>
        <div class="card preview">
          <div class="canvas">
            <Picture tree={tree} />
          </div>
          <Code lang="qel" text={text} />
        </div>
      </div>
      {runner.results}
    </>
  );
}
