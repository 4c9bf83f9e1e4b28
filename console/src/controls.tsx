// Small controls that several views use.

import type { ComponentChildren } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { save } from "./saved";

interface ButtonProps {
  onClick: () => void;
  class?: string;
  label?: string;
  children: ComponentChildren;
}

export function Button({ label, ...props }: ButtonProps) {
  return <button type="button" aria-label={label} title={label} {...props} />;
}

/** On a closed list the arrow keys would pick, and so act on, each entry that they pass. */
export function openOnArrow(event: KeyboardEvent & { currentTarget: HTMLSelectElement }) {
  const list = event.currentTarget;
  if (!event.key.startsWith("Arrow") || !list.showPicker) return;
  event.preventDefault();
  list.showPicker();
}

interface ChoiceProps<T extends string> {
  label: string;
  value: T;
  options: Record<T, string>;
  onChange: (value: T) => void;
}

export function Choice<T extends string>({ label, value, options, onChange }: ChoiceProps<T>) {
  return (
    <select
      aria-label={label}
      title={label}
      value={value}
      onKeyDown={value ? undefined : openOnArrow}
      onChange={(event) => onChange(event.currentTarget.value as T)}
    >
      {Object.entries<string>(options).map(([key, text]) => (
        <option key={key} value={key}>
          {text}
        </option>
      ))}
    </select>
  );
}

interface CheckProps {
  label: string;
  checked: boolean;
  onChange: (checked: boolean) => void;
}

export function Check({ label, checked, onChange }: CheckProps) {
  return (
    <label class="check">
      <input type="checkbox" checked={checked} onChange={() => onChange(!checked)} />
      {label}
    </label>
  );
}

interface DialogProps {
  label: string;
  class: string;
  onClose: () => void;
  children: ComponentChildren;
}

/** A modal dialog. The browser keeps the focus inside it, and gives it back when it closes. */
export function Dialog({ label, children, ...props }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={label} closedby="any" {...props}>
      {children}
      <Button class="plain close" label="Close" onClick={() => dialog.current?.close()}>
        ×
      </Button>
    </dialog>
  );
}

/** Saves or shares `link`. */
export function Keep({ link }: { link: string }) {
  const [open, setOpen] = useState<"save" | "share">();
  const close = () => setOpen(undefined);
  return (
    <>
      <Button onClick={() => setOpen("save")}>Save</Button>
      <Button onClick={() => setOpen("share")}>Share</Button>
      {open === "save" && (
        <Dialog label="Save this query" class="prompt" onClose={close}>
          <Prompt
            title="Save this query"
            field="Name"
            action="Save"
            note="It is kept in this browser, under Saved."
            act={async (name) => `Saved as “${save({ name, link })}”.`}
          />
        </Dialog>
      )}
      {open === "share" && (
        <Dialog label="Share this query" class="prompt" onClose={close}>
          <Prompt
            title="Share this query"
            field="Link"
            fixed={new URL(link, location.href).href}
            action="Copy"
            note="Whoever can reach this peer can open the link."
            act={copy}
          />
        </Dialog>
      )}
    </>
  );
}

async function copy(text: string): Promise<string> {
  if (!isSecureContext) return "Select the link, and copy it with the keyboard.";
  await navigator.clipboard.writeText(text);
  return "Copied.";
}

interface PromptProps {
  title: string;
  field: string;
  fixed?: string;
  action: string;
  note: string;
  /** Returns what to tell the user. */
  act: (text: string) => Promise<string>;
}

function Prompt({ title, field, fixed, action, note, act }: PromptProps) {
  const [text, setText] = useState(fixed ?? "");
  const [outcome, setOutcome] = useState(note);
  const submit = (event: Event) => {
    event.preventDefault();
    act(text).then(setOutcome, (error) => setOutcome(String(error)));
  };
  return (
    <form onSubmit={submit}>
      <h2>{title}</h2>
      <div class="row">
        <input
          class="grow"
          aria-label={field}
          placeholder={field}
          required
          readOnly={fixed !== undefined}
          value={text}
          onFocus={(event) => event.currentTarget.select()}
          onInput={(event) => setText(event.currentTarget.value)}
        />
        <button type="submit" class="primary">
          {action}
        </button>
      </div>
      <p class="quiet" role="status">
        {outcome}
      </p>
    </form>
  );
}
