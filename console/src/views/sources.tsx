// The sources and the peers, and what they offer.

import { json } from "../api";
import { byUse, type Capabilities, type Counts, loadSources, type Source } from "../catalog";
import { useLoad } from "../load";
import { Await } from "../results/messages";
import { link } from "../route";
import { counted, localName, shortName } from "../terms";

interface Peer {
  id: string;
  name: string | null;
  hub: boolean;
  addresses: string[];
  through: string[];
  schemas: string[] | null;
  offer: { capabilities: Capabilities } | null;
}

interface Roster {
  peers: Peer[];
  missing: { peer: string | null; label: string; cause: string }[];
}

const MAX_NAMES = 10;
const LEVELS = [
  "single patterns",
  "joins",
  "joins and alternatives",
  "joins, alternatives and negation",
  "rules with linear recursion",
  "rules with any recursion",
];

export function Sources() {
  const catalog = useLoad("sources", (signal) => loadSources(true, signal));
  const roster = useLoad("peers", (signal) => json<Roster>("peers", signal));
  return (
    <>
      <h1>Sources</h1>
      <Await loaded={catalog} doing="Asking the sources what they hold">
        {({ sources }) => (
          <ul class="cards wide" aria-label="Sources">
            {sources.map((source) => (
              <SourceCard key={source.name} {...source} />
            ))}
          </ul>
        )}
      </Await>
      <h1>Peers</h1>
      <Await loaded={roster} doing="Asking the hubs">
        {(roster) => <Peers {...roster} sources={catalog.value?.sources ?? []} />}
      </Await>
    </>
  );
}

function SourceCard({ name, error, contents, capabilities }: Source) {
  const triples = Object.values(contents?.properties ?? {}).reduce((sum, n) => sum + n, 0);
  const browse = (type: string) =>
    link("build", { model: JSON.stringify({ type, links: [] }), run: "1" });
  return (
    <li class="card source">
      <h2 class="row">
        {shortName(name)} {error ? <OutOfReach /> : <span class="chip ok">answers</span>}
      </h2>
      {error ? (
        <p class="banner failed">{error}</p>
      ) : (
        <p class="quiet">
          {contents ? `About ${counted(triples, "triple")}` : "It has not said what it holds"}
          {capabilities && ` · takes ${LEVELS[capabilities.level]}`}
        </p>
      )}
      <dl>
        <Vocabulary title="Classes" counts={contents?.classes ?? {}} linkTo={browse} />
        <Vocabulary title="Properties" counts={contents?.properties ?? {}} />
      </dl>
    </li>
  );
}

function OutOfReach() {
  return <span class="chip failed">out of reach</span>;
}

function Vocabulary(props: { title: string; counts: Counts; linkTo?: (iri: string) => string }) {
  const { title, counts, linkTo } = props;
  const iris = byUse([counts]);
  if (iris.length === 0) return null;
  return (
    <div>
      <dt>{title}</dt>
      <dd class="row">
        {iris.slice(0, MAX_NAMES).map((iri) => (
          <a key={iri} class="chip" title={iri} href={linkTo?.(iri)}>
            {localName(iri)} <small>{counts[iri]?.toLocaleString("en")}</small>
          </a>
        ))}
        {iris.length > MAX_NAMES && <span class="quiet">and {iris.length - MAX_NAMES} more</span>}
      </dd>
    </div>
  );
}

function Peers({ peers, missing, sources }: Roster & { sources: Source[] }) {
  if (peers.length + missing.length === 0) {
    return (
      <p class="card empty">
        This peer knows no others. <kbd>qel serve --join</kbd> or <kbd>--hub</kbd> connects it.
      </p>
    );
  }
  const nameOf = (id: string) => peers.find((peer) => peer.id === id)?.name ?? id;
  const facts = ({ id, addresses, through, schemas, offer }: Peer) => ({
    Id: [id],
    Addresses: addresses,
    Through: through.map(nameOf),
    Schemas: schemas ?? [],
    Takes: offer
      ? [[LEVELS[offer.capabilities.level], ...offer.capabilities.features].join(", ")]
      : [],
  });
  return (
    <ul class="cards wide" aria-label="Peers">
      {missing.map(({ label, cause }) => (
        <li key={label} class="card source">
          <h2 class="row">
            {shortName(label)} <OutOfReach />
          </h2>
          <p class="banner failed">{cause}</p>
        </li>
      ))}
      {peers.map((peer) => (
        <li key={peer.id} class="card source">
          <h2 class="row">
            {peer.name ?? "Unnamed"}
            {peer.hub && <span class="chip">hub</span>}
            {peer.offer && <span class="chip">provider</span>}
            {sources.some(({ name, error }) => error && name.includes(peer.id)) && <OutOfReach />}
          </h2>
          <dl>
            {Object.entries(facts(peer))
              .filter(([, lines]) => lines.length > 0)
              .map(([title, lines]) => (
                <div key={title}>
                  <dt>{title}</dt>
                  <dd class="lines">{lines.join("\n")}</dd>
                </div>
              ))}
          </dl>
        </li>
      ))}
    </ul>
  );
}
