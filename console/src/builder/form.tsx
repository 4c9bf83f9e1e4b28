// The builder's controls, which read as a sentence.

import { sample, useCatalog } from "../catalog";
import { Button, Check, Choice, openOnArrow } from "../controls";
import { useLoad } from "../load";
import { abbreviate, localName, RDF_TYPE, type Term } from "../terms";
import { type Condition, type Link, NEEDS, newLink, TESTS, type Thing } from "./model";

interface Edits<T> {
  value: T;
  onChange: (value: T) => void;
}

export function ThingForm({ value: thing, onChange, lead }: Edits<Thing> & { lead: string }) {
  const { classes } = useCatalog();
  const values = useLoad(thing.type, (signal) => sample(thing.type, signal)).value ?? new Map();
  const setLinks = (links: Link[]) => onChange({ ...thing, links });
  return (
    <div class="thing">
      <div class="row">
        <span class="word">{lead}</span>
        <IriChoice
          label="Class"
          empty="thing of any class"
          groups={{ Classes: classes }}
          value={thing.type}
          onChange={(type) => onChange({ ...thing, type })}
        />
        <span class="word">that</span>
      </div>
      {thing.links.map((link, index) => (
        <LinkForm
          key={index}
          value={link}
          values={values}
          onChange={(changed) => setLinks(thing.links.with(index, changed))}
          onRemove={() => setLinks(thing.links.toSpliced(index, 1))}
        />
      ))}
      <PropertyChoice
        label="Add a property"
        empty="+ Add a property…"
        values={values}
        value=""
        onChange={(property) => setLinks([...thing.links, newLink(property)])}
      />
    </div>
  );
}

/** Some values of each property that the thing at hand is known to have. */
type Values = Map<string, Term[]>;

function LinkForm(props: Edits<Link> & { values: Values; onRemove: () => void }) {
  const { value: link, values, onChange, onRemove } = props;
  const { need, properties, conditions, thing } = link;
  const set = (change: Partial<Link>) => onChange({ ...link, ...change });
  const [first = ""] = properties;
  const isText = values.get(first)?.every((term) => term.type === "literal");
  return (
    <fieldset class={`link ${need}`} aria-label={localName(first)}>
      <div class="row">
        <Choice label="Need" options={NEEDS} value={need} onChange={(need) => set({ need })} />
        {properties.map((property, index) => (
          <span class="row" key={index}>
            {index > 0 && <span class="word">or</span>}
            <PropertyChoice
              label="Property"
              empty={index > 0 ? "(remove)" : undefined}
              values={values}
              value={property}
              onChange={(it) => set({ properties: properties.with(index, it).filter(Boolean) })}
            />
          </span>
        ))}
      </div>
      {conditions.map((condition, index) => (
        <div class="row condition" key={index}>
          {index === 0 ? (
            <span class="word">which</span>
          ) : (
            <Choice
              label="Combine"
              options={{ and: "and", or: "or" }}
              value={link.any ? "or" : "and"}
              onChange={(word) => set({ any: word === "or" })}
            />
          )}
          <ConditionForm
            value={condition}
            example={values.get(first)?.[0]?.value}
            onChange={(changed) => set({ conditions: conditions.with(index, changed) })}
          />
          <Button
            class="plain"
            label="Remove the condition"
            onClick={() => set({ conditions: conditions.toSpliced(index, 1) })}
          >
            ×
          </Button>
        </div>
      ))}
      {thing && <ThingForm lead="a" value={thing} onChange={(thing) => set({ thing })} />}
      <div class="row actions">
        <Button
          class="plain"
          onClick={() => set({ conditions: [...conditions, { test: "contains", value: "" }] })}
        >
          + Condition
        </Button>
        <PropertyChoice
          label="Add an alternative"
          empty="+ Alternative"
          values={values}
          value=""
          onChange={(property) => set({ properties: [...properties, property] })}
        />
        {(thing || !isText) && (
          <Button
            class="plain"
            onClick={() => set({ thing: thing ? undefined : { type: "", links: [] } })}
          >
            {thing ? "− Its properties" : "+ Its properties"}
          </Button>
        )}
        {need !== "absent" && (
          <Check label="Show" checked={link.shown} onChange={(shown) => set({ shown })} />
        )}
      </div>
      <Button class="plain close" label="Remove the property" onClick={onRemove}>
        ×
      </Button>
    </fieldset>
  );
}

function ConditionForm(props: Edits<Condition> & { example: string | undefined }) {
  const { value: condition, example, onChange } = props;
  const hint = condition.test === "language" ? "en" : example;
  return (
    <>
      <Choice
        label="Test"
        options={TESTS}
        value={condition.test}
        onChange={(test) => onChange({ ...condition, test })}
      />
      <input
        class="grow"
        aria-label="Value"
        placeholder={hint && `such as ${hint}`}
        value={condition.value}
        onInput={(event) => onChange({ ...condition, value: event.currentTarget.value })}
      />
    </>
  );
}

interface IriProps extends Edits<string> {
  label: string;
  /** What the choice of no IRI is called, if there is one. */
  empty?: string;
}

function PropertyChoice({ values, ...props }: IriProps & { values: Values }) {
  const { properties } = useCatalog();
  const groups = {
    "Seen on such things": [...values.keys()].filter((iri) => iri !== RDF_TYPE),
    "Other properties": properties.filter((iri) => !values.has(iri)),
  };
  return <IriChoice groups={groups} {...props} />;
}

function IriChoice(props: IriProps & { groups: Record<string, string[]> }) {
  const { label, empty, groups, value, onChange } = props;
  const { prefixes } = useCatalog();
  const all = Object.values(groups).flat();
  const uses = new Map<string, number>();
  for (const name of all.map(localName)) uses.set(name, (uses.get(name) ?? 0) + 1);
  const option = (iri: string) => {
    const name = localName(iri);
    const text = uses.get(name) === 1 ? name : `${name} (${abbreviate(iri, prefixes) ?? iri})`;
    return { iri, text };
  };
  const options = (iris: string[]) =>
    iris
      .map(option)
      .sort((a, b) => a.text.localeCompare(b.text))
      .map(({ iri, text }) => (
        <option key={iri} value={iri} selected={iri === value}>
          {text}
        </option>
      ));
  return (
    <select
      class={empty?.startsWith("+") ? "adder" : "iri"}
      aria-label={label}
      title={value || label}
      value={value}
      onKeyDown={value ? undefined : openOnArrow}
      onChange={(event) => onChange(event.currentTarget.value)}
    >
      {empty && <option value="">{empty}</option>}
      {value && !all.includes(value) && options([value])}
      {Object.entries(groups)
        .filter(([, iris]) => iris.length > 0)
        .map(([title, iris]) => (
          <optgroup key={title} label={title}>
            {options(iris)}
          </optgroup>
        ))}
    </select>
  );
}
