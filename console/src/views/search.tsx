import type { ComponentChildren } from "preact";
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import { useCatalog } from "../catalog";
import { Keep } from "../controls";
import { type Example, suggest } from "../examples";
import { useLoad } from "../load";
import { Results } from "../results/results";
import { link, type State } from "../route";
import { counted } from "../terms";

const TIPS = [
  ["two words", "both of them"],
  ["this OR that", "either"],
  ['"a phrase"', "these words in a row"],
  ["this -that", "without"],
  ["~word", "and what is linked to it"],
];

export function Search({ state: { words = "" } }: { state: State }) {
  const question = useMemo(() => ({ lang: "erql", query: words }), [words]);
  const [text, setText] = useState(words);
  const [repeats, setRepeats] = useState(0);
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    if (!words) input.current?.focus();
  }, [words]);
  const submit = (event: Event) => {
    event.preventDefault();
    if (text.trim() === words) setRepeats(repeats + 1);
    else location.hash = link("search", { words: text.trim() });
  };
  const box = (
    <form class="row search" onSubmit={submit}>
      <input
        ref={input}
        type="search"
        class="grow"
        aria-label="Words to search for"
        placeholder="A title, a name, any word"
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
      />
      <button type="submit" class="primary">
        Search
      </button>
    </form>
  );
  if (!words) return <Welcome>{box}</Welcome>;
  return (
    <>
      <div class="row">
        {box}
        <Keep link={link("search", { words })} />
      </div>
      <Results key={repeats} question={question} />
    </>
  );
}

function Welcome({ children }: { children: ComponentChildren }) {
  const catalog = useCatalog();
  const { words = [], examples = [] } =
    useLoad(catalog, (stop) => suggest(catalog, stop)).value ?? {};
  const { sources, classes, properties } = catalog;
  const down = sources.filter((source) => source.error).length;
  return (
    <div class="welcome">
      <h1>Ask every source at once</h1>
      <p class="quiet">
        {counted(classes.length, "class", "classes")} and{" "}
        {counted(properties.length, "property", "properties")} in{" "}
        <a href={link("sources")}>{counted(sources.length, "source")}</a>
        {down > 0 && <b class="failed">, {down} of them out of reach</b>}
      </p>
      {children}
      <p class="row suggestions">
        {words.length > 0 && <span class="quiet">Try</span>}
        {words.map((word) => (
          <a key={word} class="chip" href={link("search", { words: word })}>
            {word}
          </a>
        ))}
      </p>
      <Examples examples={examples} />
      <dl class="tips">
        {TIPS.map(([example, meaning]) => (
          <div key={example}>
            <dt>{example}</dt>
            <dd>{meaning}</dd>
          </div>
        ))}
      </dl>
    </div>
  );
}

export function Examples({ examples }: { examples: Example[] }) {
  return (
    <ul class="cards" aria-label="Examples">
      {examples.map(({ kind, title, link }) => (
        <li key={link}>
          <a class="card example" href={link}>
            <small>{kind}</small>
            {title}
          </a>
        </li>
      ))}
    </ul>
  );
}
