// The editor as a component.

import { useEffect, useRef, useState } from "preact/hooks";
import { type Diagnostic, Problem, request } from "../api";
import { useCatalog } from "../catalog";
import { withStandIns } from "../template";
import type { EditorView, Mark } from "./editor";
import { languageOf } from "./languages";
import { vocabulary } from "./vocabulary";

interface Props {
  lang: string;
  text: string;
  /** Without it the text can only be read. */
  actions?: { onChange: (text: string) => void; onRun: () => void };
}

export function Code(props: Props) {
  const { lang, text } = props;
  const catalog = useCatalog();
  const host = useRef<HTMLDivElement>(null);
  const [view, setView] = useState<EditorView>();
  const latest = useRef(props);
  latest.current = props;

  useEffect(() => {
    const mounted = import("./editor").then(({ mount }) => {
      if (!host.current) return undefined;
      const root = host.current.shadowRoot ?? host.current.attachShadow({ mode: "open" });
      const editing = latest.current.actions && {
        words: vocabulary(catalog, lang),
        check: (text: string) => check(lang, text),
        onChange: (text: string) => latest.current.actions?.onChange(text),
        onRun: () => latest.current.actions?.onRun(),
      };
      const view = mount(root, latest.current.text, languageOf(lang), editing);
      setView(view);
      return view;
    });
    return () => void mounted.then((view) => view?.destroy());
  }, [catalog, lang]);

  useEffect(() => {
    // An editable text is the editor's own, and what comes back here may be a keystroke behind.
    if (view?.state.readOnly) {
      view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert: text } });
    }
  }, [view, text]);

  return <div class="code" ref={host} />;
}

async function check(lang: string, text: string): Promise<Mark[]> {
  if (!text.trim()) return [];
  const query = withStandIns(text, lang);
  try {
    const response = await request("check", null, { lang, query });
    return marks(query, (await response.json()).warnings, "warning");
  } catch (error) {
    return marks(query, Problem.of(error).diagnostics, "error");
  }
}

function marks(text: string, diagnostics: Diagnostic[], severity: Mark["severity"]): Mark[] {
  const bytes = new TextEncoder().encode(text);
  const position = (offset: number) => new TextDecoder().decode(bytes.subarray(0, offset)).length;
  return diagnostics.flatMap(({ message, hint, place }) => {
    if (place?.source !== "query") return [];
    const [from, to] = [position(place.start), position(place.end)];
    return { from, to, severity, message: hint ? `${message} (${hint})` : message };
  });
}
