import { type ComponentChildren, createContext } from "preact";
import { useContext } from "preact/hooks";
import { display, localName, type Prefixes, type Term } from "../terms";

/** Shows what the sources say about a resource. */
export const OpenResource = createContext((_iri: string) => {});

interface Props {
  term: Term;
  prefixes: Prefixes;
  decorate?: (text: string) => ComponentChildren;
}

/** An IRI from the data is a button and never a link, so its scheme cannot matter. */
export function TermView({ term, prefixes, decorate = String }: Props) {
  const open = useContext(OpenResource);
  const text = display(term, prefixes);
  if (term.type === "uri") {
    return (
      <button type="button" class="resource" title={term.value} onClick={() => open(term.value)}>
        {decorate(text)}
      </button>
    );
  }
  return (
    <span class={term.type} title={term.datatype ? `${text} (${localName(term.datatype)})` : text}>
      <bdi>{decorate(text)}</bdi>
      {term["xml:lang"] && <small class="tag">{term["xml:lang"]}</small>}
    </span>
  );
}
