//! `qel network`: the commands of a named network's administrator and members.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use qel_backend::ErrorKind;
use qel_net::{Invitation, Invitee, MemberRole, Membership, Multiaddr, Roster, parse_address};

use super::input::read_config;
use super::outcome::{Failure, Outcome, Status, print};
use super::report;
use super::sources::StateArgs;
use crate::Config;

#[derive(clap::Args)]
#[command(mut_arg("state", |state| state.global(true)))]
pub(super) struct Args {
    #[command(subcommand)]
    command: Command,
    /// A peer.toml, for its state folder
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
    #[command(flatten)]
    state: StateArgs,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Create a network. This state folder keeps the key that signs its roster
    Create {
        /// The network's name
        name: String,
    },
    /// Add members to the roster, and write NAME.invitation for each
    Invite(InviteArgs),
    /// Join a network with an invitation, which works once
    Join {
        /// The invitation
        file: PathBuf,
    },
    /// Take members off the roster
    Revoke {
        /// Their names
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
    /// Replace a member's groups, or a hub's addresses
    Set(SetArgs),
    /// Replace this state folder's key. A peer that serves from it changes over by itself
    Rekey {
        /// Replace the key that signs the roster instead
        #[arg(long)]
        administrator: bool,
    },
    /// Exchange rosters with the hubs, as after a change that did not reach them
    Sync,
    /// Make this state folder forget its network. Only revoking takes it off the roster
    Leave,
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("invitees").required(true).multiple(true).args(["providers", "hub", "reader"])))]
struct InviteArgs {
    /// Members that may serve data
    #[arg(value_name = "PROVIDER")]
    providers: Vec<String>,
    /// A hub, and where members reach it. Name it again for a further address
    #[arg(long, value_name = "NAME=MULTIADDR", value_parser = named_address)]
    hub: Vec<(String, Multiaddr)>,
    /// A member that only asks
    #[arg(long, value_name = "NAME")]
    reader: Vec<String>,
    /// Put them all in this group, for providers' access rules
    #[arg(long, value_name = "GROUP")]
    group: Vec<String>,
    /// Invite members again that have lost their key, which is then void
    #[arg(long)]
    again: bool,
    /// The folder for the invitations [default: the current one]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("change").required(true).multiple(true).args(["groups", "address"])))]
struct SetArgs {
    /// The member
    name: String,
    /// All its groups, or '' for none
    #[arg(long, value_name = "GROUP,...", value_delimiter = ',')]
    groups: Option<Vec<String>>,
    /// Where members reach this hub. Give it again for a further address
    #[arg(long, value_name = "MULTIADDR", value_parser = parse_address)]
    address: Vec<Multiaddr>,
}

pub(super) async fn run(args: Args) -> Outcome {
    let config = args.state.add_to(read_config(args.config.as_deref())?);
    let membership = membership_of(&config)?;
    match args.command {
        Command::Create { name } => {
            membership.create(&name)?;
            report::note(format_args!(
                "Created the network {name}. Back this state folder up: its key alone can change the roster"
            ));
            Ok(Status::Complete)
        }
        Command::Invite(invite) => invite.run(&membership).await,
        Command::Join { file } => {
            let (roster, member) = join(&config, &file, false).await?;
            report::note(format_args!("Joined the network {} as {member}", roster.name()));
            Ok(Status::Complete)
        }
        Command::Revoke { names } => {
            let before = membership.require()?;
            membership.administrator()?.revoke(&names)?;
            publish(&membership, &before, &format!("Revoked {}", names.join(", "))).await
        }
        Command::Set(SetArgs { name, groups, address }) => {
            let before = membership.require()?;
            membership.administrator()?.change(&name, |member| {
                if let Some(groups) = groups {
                    member.groups = groups.into_iter().filter(|group| !group.is_empty()).collect();
                }
                if !address.is_empty() {
                    member.addresses = address;
                }
            })?;
            publish(&membership, &before, &format!("Changed {name}")).await
        }
        Command::Rekey { administrator: true } => {
            membership.administrator()?.change_key()?;
            publish(&membership, &membership.require()?, "Changed the key that signs the roster")
                .await
        }
        Command::Rekey { administrator: false } => {
            let before = membership.require()?;
            print(membership.change_key()?)?;
            publish(&membership, &before, "Changed the key").await
        }
        Command::Sync => publish(&membership, &membership.require()?, "Exchanged rosters").await,
        Command::Leave => {
            report::note(format_args!("Left the network {}", membership.leave()?.name()));
            Ok(Status::Complete)
        }
    }
}

/// Joins with the invitation in `file`, and returns the roster and the new member's name.
///
/// The hubs need not be up, but if they refuse the invitation, the state folder is left in no network.
/// A peer that `will_serve` and has joined before asks no hub here: it is about to register.
pub(super) async fn join(
    config: &Config,
    file: &Path,
    will_serve: bool,
) -> Outcome<(Roster, String)> {
    let (membership, invitation) = (membership_of(config)?, Invitation::read(file)?);
    let was_member = membership.roster()?.is_some();
    let roster = membership.join(&invitation)?;
    if !(was_member && will_serve) {
        let outcomes = membership.sync(&[]).await?;
        let refusal = outcomes.iter().find_map(|(hub, outcome)| {
            Some(hub).zip(outcome.as_ref().err().filter(|it| it.kind() == ErrorKind::Denied))
        });
        if let Some((hub, error)) = refusal.filter(|_| outcomes.iter().all(|(_, it)| it.is_err())) {
            if !was_member {
                membership.leave()?;
            }
            let file = file.display();
            return Err(Failure::Failed(format!(
                "{file} may be used or revoked: the hub {hub} refuses it: {error}"
            )));
        }
    }
    Ok((roster, invitation.member().to_owned()))
}

impl InviteArgs {
    async fn run(self, membership: &Membership) -> Outcome {
        let (administrator, before) = (membership.administrator()?, membership.require()?);
        let folder = self.out.clone().unwrap_or_default();
        // An invitation that could not be written would be lost.
        if !folder.as_os_str().is_empty() {
            std::fs::create_dir_all(&folder)
                .map_err(|error| Failure::Failed(format!("{}: {error}", folder.display())))?;
        }
        // Whether the member has served data may be known only to the hubs.
        if self.again {
            membership.sync(&[]).await?;
        }
        for invitation in administrator.invite(&self.invitees(), self.again)? {
            let path = folder.join(format!("{}.invitation", invitation.member()));
            invitation.write(&path)?;
            print(path.display())?;
        }
        // A new member brings the roster to the hubs itself. Only a key that is made void cannot wait.
        if self.again {
            return publish(membership, &before, "The former keys are void").await;
        }
        membership.sync(&[]).await?;
        Ok(Status::Complete)
    }

    fn invitees(&self) -> Vec<Invitee> {
        let groups = BTreeSet::from_iter(self.group.iter().cloned());
        let invitee = |name: &String, role| Invitee {
            name: name.clone(),
            role,
            groups: groups.clone(),
            addresses: Vec::new(),
        };
        let mut invitees: Vec<Invitee> = Vec::new();
        for (name, address) in &self.hub {
            match invitees.iter_mut().find(|hub| hub.name == *name) {
                Some(hub) => hub.addresses.push(address.clone()),
                None => invitees.push(Invitee {
                    addresses: vec![address.clone()],
                    ..invitee(name, MemberRole::Hub)
                }),
            }
        }
        invitees.extend(self.providers.iter().map(|name| invitee(name, MemberRole::Provider)));
        invitees.extend(self.reader.iter().map(|name| invitee(name, MemberRole::Reader)));
        invitees
    }
}

/// Brings the stored roster to the hubs, those that it had `before` too, and says that it is `done`.
async fn publish(membership: &Membership, before: &Roster, done: &str) -> Outcome {
    let former: Vec<_> = before.members().iter().flat_map(|hub| hub.addresses.clone()).collect();
    let outcomes = membership.sync(&former).await?;
    let failures: Vec<_> = outcomes
        .iter()
        .filter_map(|(hub, outcome)| {
            Some(format!("the hub {hub} does not have the roster: {}", outcome.as_ref().err()?))
        })
        .collect();
    failures.iter().for_each(report::warning);
    if !failures.is_empty() && failures.len() == outcomes.len() {
        let advice = "no hub has the roster, so no change to it is in effect: run `qel network sync` when one is up";
        return Err(Failure::Failed(advice.into()));
    }
    report::note(done);
    Ok(if failures.is_empty() { Status::Complete } else { Status::Partial })
}

fn membership_of(config: &Config) -> Outcome<Membership> {
    let state = config.state.as_deref();
    Ok(Membership::of(
        state.ok_or_else(|| Failure::Usage("no state folder: give --state DIR".into()))?,
    ))
}

fn named_address(text: &str) -> Result<(String, Multiaddr), String> {
    let (name, address) = text
        .split_once('=')
        .ok_or("write a name, `=` and an address, such as north=/dns/hub.example/tcp/7400")?;
    Ok((name.to_owned(), parse_address(address).map_err(|error| error.to_string())?))
}
