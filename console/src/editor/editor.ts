// CodeMirror. It is loaded on demand, and so imports only types from the rest of the console.

import {
  autocompletion,
  type Completion,
  type CompletionSource,
  closeBrackets,
  closeBracketsKeymap,
} from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import {
  bracketMatching,
  HighlightStyle,
  StreamLanguage,
  syntaxHighlighting,
} from "@codemirror/language";
import { linter, lintKeymap, type Diagnostic as Mark } from "@codemirror/lint";
import { EditorState, type Extension } from "@codemirror/state";
import { EditorView, keymap, lineNumbers, placeholder } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import type { Language } from "./languages";
import type { Word } from "./vocabulary";

export type { EditorView, Mark };

export interface Editing {
  words: Word[];
  check: (text: string) => Promise<Mark[]>;
  onChange: (text: string) => void;
  onRun: () => void;
}

/** Without `editing` the text can only be read. */
export function mount(root: ShadowRoot, doc: string, language: Language, editing?: Editing) {
  const extensions = [
    THEME,
    COLOURS,
    grammar(language),
    EditorView.lineWrapping,
    EditorView.contentAttributes.of({ "aria-label": editing ? "Query" : "The query in QEL" }),
    editing ? tools(language, editing) : EditorState.readOnly.of(true),
  ];
  // In a shadow root the editor's styles need no <style> element, which the security policy forbids.
  return new EditorView({ root, parent: root, doc, extensions });
}

function tools(language: Language, { words, check, onChange, onRun }: Editing): Extension {
  const run = () => {
    onRun();
    return true;
  };
  return [
    lineNumbers(),
    history(),
    bracketMatching(),
    closeBrackets(),
    placeholder(language.placeholder),
    autocompletion({ override: [completions(language, words)], icons: false }),
    linter((view) => check(view.state.doc.toString()), { delay: 400 }),
    keymap.of([{ key: "Mod-Enter", run }, ...closeBracketsKeymap]),
    keymap.of([...defaultKeymap, ...historyKeymap, ...lintKeymap]),
    EditorView.updateListener.of((it) => it.docChanged && onChange(it.state.doc.toString())),
    EditorView.theme({ ".cm-content, .cm-gutter": { minHeight: "11rem" } }),
  ];
}

function completions({ keywords }: Language, words: Word[]): CompletionSource {
  const options: Completion[] = [
    ...words.map((word) => ({ label: word.label, detail: word.type, apply: insertion(word) })),
    ...keywords.map((label) => ({ label, boost: -1 })),
  ];
  return (context) => {
    const typed = context.matchBefore(/<[^\s<>"]*|[?$@]?[\p{L}\d_:-]*/u);
    const isName = typed && /^(<?\p{L}|@)/u.test(typed.text);
    if (!isName && !context.explicit) return null;
    return { from: typed?.from ?? context.pos, options };
  };
}

function insertion({ text, needs }: Word): Completion["apply"] {
  return (view, _, from, to) => {
    const line = needs && !needs.declared.test(view.state.doc.toString()) ? needs.line : "";
    view.dispatch({
      changes: [
        { from: 0, insert: line },
        { from, to, insert: text },
      ],
      selection: { anchor: line.length + from + text.length },
      userEvent: "input.complete",
    });
  };
}

const TOKENS: [RegExp, string][] = [
  [/^\$\{[^}]*\}/, "meta"],
  [/^("([^"\\]|\\.)*"?|'([^'\\]|\\.)*'?)(@[\w-]+)?/, "string"],
  [/^(<[^\s<>"]*>|&\w+:[^\s,{}()]+)/, "url"],
  [/^[?$][\p{L}\d_]+/u, "variableName"],
  [/^\d+(\.\d+)?/, "number"],
  [/^(:-|:=|<-|->|\?-?)/, "keyword"],
  [/^(\p{L}[\p{L}\d_-]*)?:[\p{L}\d_-]*/u, "url"],
];

function grammar({ keywords, comment, bareVariables }: Language): Extension {
  const reserved = new Set(keywords.map((word) => word.toLowerCase()));
  return StreamLanguage.define({
    languageData: { commentTokens: { line: comment } },
    token(stream) {
      if (comment && stream.match(comment)) {
        stream.skipToEnd();
        return "comment";
      }
      const token = TOKENS.find(([pattern]) => stream.match(pattern));
      if (token) return token[1];
      if (!stream.match(/^@?[\p{L}_][\p{L}\d_]*/u)) {
        stream.next();
        return null;
      }
      const word = stream.current();
      const isVariable = bareVariables && /^\p{Lu}\P{Lu}|^\p{Lu}$/u.test(word);
      if (!isVariable && reserved.has(word.toLowerCase())) return "keyword";
      return bareVariables && !stream.match(/^\*?\(/, false) ? "variableName" : null;
    },
  });
}

const COLOURS = syntaxHighlighting(
  HighlightStyle.define([
    { tag: tags.keyword, color: "var(--keyword)", fontWeight: "600" },
    { tag: tags.url, color: "var(--accent)" },
    { tag: tags.variableName, color: "var(--variable)" },
    { tag: [tags.string, tags.number], color: "var(--literal)" },
    { tag: tags.comment, color: "var(--quiet)", fontStyle: "italic" },
    { tag: tags.meta, background: "var(--mark)" },
  ]),
);

const THEME = EditorView.theme({
  "&": { maxHeight: "60vh" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { font: "var(--code)" },
  "& .cm-content": { padding: "12px 0", caretColor: "var(--text)" },
  ".cm-line": { padding: "0 14px" },
  "& .cm-gutters": { background: "none", border: "none", color: "var(--quiet)" },
  "& .cm-lineNumbers .cm-gutterElement": { minWidth: "32px" },
  "& .cm-placeholder": { color: "var(--quiet)" },
  "& .cm-tooltip, & .cm-panels": {
    background: "var(--card)",
    color: "var(--text)",
    border: "1px solid var(--line)",
    borderRadius: "6px",
    boxShadow: "var(--shadow)",
    overflow: "hidden",
  },
  "& .cm-tooltip.cm-tooltip-autocomplete > ul": { font: "var(--code)" },
  "& .cm-tooltip-autocomplete ul li[aria-selected]": {
    background: "var(--tint)",
    color: "inherit",
  },
  // The editor's own squiggle is a `data:` image, which the security policy forbids.
  "& .cm-lintRange": { backgroundImage: "none !important", textUnderlineOffset: "3px" },
  ".cm-lintRange-error": { textDecoration: "underline wavy var(--bad)" },
  ".cm-lintRange-warning": { textDecoration: "underline wavy var(--warn)" },
  ".cm-completionDetail": { color: "var(--quiet)" },
});
