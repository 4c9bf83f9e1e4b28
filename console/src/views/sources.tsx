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

/** A line of a named network's roster. */
interface Member {
  name: string;
  id: string | null;
  role: string;
  groups: string[];
  expected: boolean;
  present: boolean;
  last_seen: string | null;
}

interface Topology {
  peers: Peer[];
  missing: { peer: string | null; label: string; cause: string }[];
  warnings?: string[];
  network?: string;
  members?: Member[];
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
  const topology = useLoad("peers", (signal) => json<Topology>("peers", signal));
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
      <Await loaded={topology} doing="Asking the hubs">
        {(topology) => <Peers {...topology} sources={catalog.value?.sources ?? []} />}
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

function Roster({ network, members }: { network: string; members: Member[] }) {
  const whereabouts = ({ id, expected, present, last_seen }: Member) => {
    if (present) return "connected";
    if (last_seen) return `last seen ${new Date(last_seen).toLocaleString()}`;
    if (expected) return "absent";
    return id ? "joined" : "invited";
  };
  const facts = (member: Member) => [
    member.role,
    ...(member.expected ? ["expected"] : []),
    whereabouts(member),
    ...member.groups.map((group) => `in ${group}`),
  ];
  return (
    <li class="card source">
      <h2 class="row">
        {network} <span class="chip">roster</span>
      </h2>
      <dl>
        {members.map((member) => (
          <div key={member.name}>
            <dt>{member.name}</dt>
            <dd>{facts(member).join(", ")}</dd>
          </div>
        ))}
      </dl>
    </li>
  );
}

function Peers(props: Topology & { sources: Source[] }) {
  const { peers, missing, warnings = [], network, members = [], sources } = props;
  if (peers.length + missing.length + warnings.length + members.length === 0) {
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
      {network && <Roster network={network} members={members} />}
      {warnings.map((warning) => (
        <li key={warning} class="card source">
          <p class="banner">{warning}</p>
        </li>
      ))}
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
