import { useState } from "preact/hooks";
import { Button } from "../controls";
import { languageOf } from "../editor/languages";
import { link } from "../route";
import { forget, type Saved, save, savedQueries } from "../saved";

export function SavedQueries() {
  const [removed, setRemoved] = useState<Saved>();
  let all: Saved[];
  try {
    all = savedQueries();
  } catch (error) {
    return <p class="banner failed">{String(error)}</p>;
  }
  const remove = (saved: Saved) => {
    forget(saved.name);
    setRemoved(saved);
  };
  const undo = (saved: Saved) => {
    save(saved);
    setRemoved(undefined);
  };
  return (
    <>
      <h1>Saved queries</h1>
      {removed && (
        <p class="banner note row" role="status">
          “{removed.name}” is deleted. <Button onClick={() => undo(removed)}>Undo</Button>
        </p>
      )}
      {all.length === 0 && (
        <p class="card empty">
          Nothing is saved in this browser yet. Press Save beside a search, or a query that you{" "}
          <a href={link("build")}>build</a> or <a href={link("edit")}>write</a>. Put{" "}
          <kbd>$&#123;name&#125;</kbd> in place of a value to make a template.
        </p>
      )}
      <ul class="cards">
        {all.map((saved) => (
          <li key={saved.name}>
            <a class="card example" href={saved.link}>
              <small>{kindOf(saved.link)}</small>
              {saved.name}
            </a>
            <Button
              class="plain close"
              label={`Delete ${saved.name}`}
              onClick={() => remove(saved)}
            >
              ×
            </Button>
          </li>
        ))}
      </ul>
    </>
  );
}

function kindOf(link: string): string {
  const state = new URLSearchParams(link.slice(link.indexOf("?")));
  if (state.has("words")) return "Search";
  const kind = state.has("model") ? "Builder" : languageOf(state.get("lang") ?? "qel").title;
  return (state.get("model") ?? state.get("query"))?.includes("${") ? `${kind} template` : kind;
}
