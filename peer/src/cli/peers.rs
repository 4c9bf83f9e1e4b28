//! `qel peers` and `qel id`.

use std::path::PathBuf;
use std::time::Duration;

use humantime::format_rfc3339_seconds;
use qel_backend::Context;
use qel_model::{EncodedTerm, Prefixes, Summary};
use qel_net::{Identity, Member, Membership, Offer, Presence, RemotePeer, Roster, Topology};

use super::capabilities::{self, lines};
use super::input::read_config;
use super::network::JoinArgs;
use super::outcome::{Failure, Layout, Outcome, Status, print};
use super::report;
use super::sources::StateArgs;
use crate::config::units::duration;
use crate::net::{in_order, to_json};
use crate::{Config, Peer};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    join: JoinArgs,
    /// Also show each provider's capabilities, properties and values
    #[arg(long, short)]
    long: bool,
    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    format: Layout,
    /// How long to wait for the hubs
    #[arg(long, value_name = "DURATION", value_parser = duration, default_value = "1m")]
    timeout: Duration,
    #[command(flatten)]
    own: IdArgs,
}

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct IdArgs {
    /// A peer.toml, for its state folder and its network
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    state: StateArgs,
}

impl IdArgs {
    fn config(&self) -> Outcome<Config> {
        Ok(self.state.add_to(read_config(self.config.as_deref())?))
    }
}

pub(super) async fn run(args: Args) -> Outcome {
    let mut config = args.own.config()?;
    args.join.add_to(&mut config);
    if let Some(state) = config.state.as_ref().filter(|_| !config.network.joins()) {
        config.network.member_of = Membership::of(state).roster()?.map(|it| it.name().to_owned());
    }
    let context = Context::default().with_timeout(args.timeout);
    let builder =
        config.state.into_iter().fold(Peer::builder(), |builder, dir| builder.state_dir(dir));
    let peer = builder.network(config.network).open(&context).await?;
    let network =
        peer.network().ok_or_else(|| Failure::Usage("no network: give --join MULTIADDR".into()))?;
    let topology = network.topology(&context).await;

    let missing = topology.missing.iter().map(|peer| format!("{}: {}", peer.label, peer.cause));
    if topology.peers.is_empty() && !topology.missing.is_empty() {
        return Err(Failure::Failed(missing.collect::<Vec<_>>().join("\n")));
    }
    match args.format {
        Layout::Text => {
            let texts =
                in_order(&topology).into_iter().map(|peer| text(peer, &topology, args.long));
            let members = topology.roster.iter().map(|roster| members(roster, &topology.presence));
            print(report::printable(&members.chain(texts).collect::<Vec<_>>().join("\n")))?
        }
        Layout::Json => print(format_args!("{:#}", to_json(&topology)))?,
    };
    missing.for_each(|peer| report::warning(format_args!("the list lacks {peer}")));
    topology.warnings.iter().for_each(report::warning);
    Ok(if topology.missing.is_empty() { Status::Complete } else { Status::Partial })
}

pub(super) fn show_id(args: &IdArgs) -> Outcome {
    let state = args.config()?.state;
    let state = state.ok_or_else(|| Failure::Usage("no state folder: give --state DIR".into()))?;
    print(Identity::open(&state)?.id())
}

/// The roster as a table.
fn members(roster: &Roster, presence: &[Presence]) -> String {
    let width = roster.members().iter().map(|it| it.name.chars().count()).max().unwrap_or_default();
    let row = |(member, presence): (&Member, &Presence)| {
        let seen = match *presence {
            Presence::Connected => "connected".to_owned(),
            Presence::LastSeen(time) => format!("last seen at {}", format_rfc3339_seconds(time)),
            Presence::Unseen if member.id().is_none() => "invited".to_owned(),
            Presence::Unseen if member.expected => "absent".to_owned(),
            Presence::Unseen => "joined".to_owned(),
        };
        let expected = member.expected.then(|| "expected".to_owned());
        let groups =
            (!member.groups.is_empty()).then(|| format!("in {}", list(&member.groups, " and ")));
        let facts = list(expected.into_iter().chain([seen]).chain(groups), ", ");
        format!("  {:<width$}  {:<8}  {facts}\n", member.name, member.role)
    };
    let rows: String = roster.members().iter().zip(presence).map(row).collect();
    format!("network {}\n{rows}", roster.name())
}

fn text(peer: &RemotePeer, topology: &Topology, long: bool) -> String {
    let role = match (peer.is_hub(), peer.offer()) {
        (true, Some(_)) => "hub and provider",
        (true, None) => "hub",
        (false, Some(_)) => "provider",
        (false, None) => "consumer",
    };
    let name = |id| {
        let hub = topology.peers.iter().find(|hub| hub.id() == id);
        hub.and_then(RemotePeer::name).map_or_else(|| id.to_string(), str::to_owned)
    };
    let places = lines([
        ("listens on", list(peer.addresses(), ", ")),
        ("through", list(peer.via().iter().copied().map(name), " > ")),
    ]);
    let offer = peer.offer().map(|offer| describe(offer, long)).unwrap_or_default();
    format!("{role} {}\n{places}{offer}", peer.label())
}

fn describe(offer: &Offer, long: bool) -> String {
    let holds = offer.summary.as_ref().map_or("what it has not said".to_owned(), |summary| {
        let triples = summary.properties.values().fold(0, |sum, p| p.triples.saturating_add(sum));
        let counted =
            |count: u64, one, many| format!("{count} {}", if count == 1 { one } else { many });
        let properties = counted(summary.properties.len() as u64, "property", "properties");
        format!("about {} of {properties}", counted(triples, "triple", "triples"))
    });
    let mut text = lines([("holds", holds), ("schemas", list(offer.schemas(), ", "))]);
    if long {
        text += &capabilities::describe(&offer.capabilities);
        let patterns = offer.summary.iter().flat_map(|summary| patterns(summary));
        text.extend(patterns.map(|pattern| format!("  {:<13}{pattern}\n", "pattern")));
    } else {
        text += &lines([("rules", offer.capabilities.level.to_string())]);
    }
    text
}

/// Each property as a QEL literal, with its values where they are listed.
fn patterns(summary: &Summary) -> impl Iterator<Item = String> {
    let prefixes = Prefixes::default();
    summary.properties.iter().map(move |(iri, property)| {
        let name = prefixes
            .abbreviate(iri)
            .map_or_else(|| format!("<{iri}>"), |(p, local)| format!("{p}:{local}"));
        let values = property.objects.values.as_ref().filter(|_| !property.objects.blank_nodes);
        let terms =
            values.map(|values| list(values.iter().filter_map(|v| EncodedTerm::new(v)), " | "));
        format!("{name}(X, {})", terms.as_deref().unwrap_or("Y"))
    })
}

fn list(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}
