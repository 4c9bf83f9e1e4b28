//! Who is registered with this node. The node itself is always among them.
//!
//! A peer has one registration for each stream that it holds open, so it may have several: it has
//! two paths to the hub, or it has restarted before its old connection was found dead, or a copy of
//! its state folder serves. Each ends on its own, and the peer stays listed while one is left.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use libp2p::PeerId;
use qel_backend::{Error, ErrorKind, Result};
use tokio::sync::watch;
use tokio::time::sleep;

use crate::listing::{Entry, ListReply, Listing, MAX_MEMBERS};
use crate::lock;
use crate::member_files::{MemberFiles, Recalled, Sightings};
use crate::transport::Connection;
use crate::wire::{Advertisement, MissingPeer, VanishedPeer, Version, label};

/// The most vanished members that are remembered. Those seen longest ago make room.
const MAX_VANISHED: usize = 1024;
const MAX_REGISTRATIONS_PER_PEER: usize = 16;
/// How precisely the files say when a member was last seen, should the hub crash.
const SIGHTING_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Directory {
    state: Mutex<State>,
    /// Held while a member comes or goes, so that the files and the state agree.
    files: tokio::sync::Mutex<Option<MemberFiles>>,
    /// False while a hub that has just started waits for its members.
    settled: watch::Sender<bool>,
}

struct State {
    version: Version,
    own: Option<(PeerId, Entry)>,
    members: BTreeMap<PeerId, Member>,
    /// The members from before a restart that have not registered again.
    awaited: Sightings,
    vanished: Sightings,
    /// The ids under which two different processes keep renewing.
    duplicated: BTreeSet<PeerId>,
    /// The members as a listing, made when it is first needed.
    listing: Option<Arc<Listing>>,
}

#[derive(Default)]
struct Member {
    registrations: Vec<Registration>,
    /// The revision at which they last changed.
    revision: u64,
}

/// Tells one registration from the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RegistrationId {
    pub peer: PeerId,
    pub number: u64,
}

struct Registration {
    number: u64,
    card: Arc<Advertisement>,
    connection: Connection,
    phase: Phase,
    /// When the card's `run` was first registered.
    since: Instant,
    renewed: Instant,
    sighting_stored: Instant,
}

/// The order is that of preference.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    /// Its peer is no longer admitted. It is not listed, and only serves the queries under way.
    Revoked,
    /// Its stream has broken. It stays listed until its lease ends, so that queries fail by its name.
    Lost,
    Live,
}

impl Directory {
    /// A hub with a state folder passes its `files`, and what they hold.
    pub(crate) fn new(is_hub: bool, files: Option<MemberFiles>, recalled: Recalled) -> Self {
        let settled = !is_hub || recalled.members.as_ref().is_some_and(Sightings::is_empty);
        let state = State {
            version: Version { run: fastrand::u32(..), revision: 0 },
            own: None,
            members: BTreeMap::new(),
            awaited: recalled.members.unwrap_or_default(),
            vanished: recalled.vanished,
            duplicated: BTreeSet::new(),
            listing: None,
        };
        Self { state: Mutex::new(state), files: files.into(), settled: watch::Sender::new(settled) }
    }

    /// Stops holding queries back after `settle`. A `lease` later, the members that have not
    /// returned count as vanished.
    pub(crate) async fn start_up(&self, settle: Duration, lease: Duration) {
        sleep(settle).await;
        self.settled.send_replace(true);
        sleep_for_lease(lease).await;
        let files = self.files.lock().await;
        let awaited = std::mem::take(&mut lock(&self.state).awaited);
        for member in awaited.into_values() {
            tracing::warn!(peer = %member.peer, name = member.name, "a member did not return after the restart");
            self.remember(member, &files).await;
        }
    }

    pub(crate) async fn settled(&self) {
        let _ = self.settled.subscribe().wait_for(|settled| *settled).await;
    }

    pub(crate) fn set_own(&self, peer: PeerId, card: Arc<Advertisement>) {
        let mut state = lock(&self.state);
        let revision = state.advance();
        state.own = Some((peer, Entry { card, revision, is_lost: false }));
    }

    /// Makes the registration `id`, or gives it a new `card`.
    pub(crate) async fn register(
        &self,
        id: RegistrationId,
        connection: &Connection,
        card: Arc<Advertisement>,
    ) -> Result<()> {
        let files = self.files.lock().await;
        let is_listed = lock(&self.state).check_room(id)?;
        if let Some(files) = files.as_ref().filter(|_| !is_listed) {
            files.add(id.peer, card.name.as_deref()).await?;
        }
        let (mut state, now) = (lock(&self.state), Instant::now());
        state.change(id.peer, |all| {
            let same_run = all.iter().find(|it| it.card.run == card.run);
            let since = same_run.map_or(now, |it| it.since);
            all.retain(|it| it.number != id.number && it.phase == Phase::Live);
            all.push(Registration {
                number: id.number,
                card,
                connection: connection.clone(),
                phase: Phase::Live,
                since,
                renewed: now,
                sighting_stored: now,
            });
        });
        state.vanished.remove(&id.peer);
        if state.awaited.remove(&id.peer).is_some() && state.awaited.is_empty() {
            self.settled.send_replace(true);
        }
        Ok(())
    }

    /// Renews the registration `id`, and says whether there is one.
    pub(crate) async fn renew(&self, id: RegistrationId) -> bool {
        let is_due = {
            let mut state = lock(&self.state);
            let Some(registration) = state.find(id) else { return false };
            registration.renewed = Instant::now();
            let is_due = registration.sighting_stored.elapsed() > SIGHTING_INTERVAL;
            if is_due {
                registration.sighting_stored = registration.renewed;
            }
            state.check_duplicates(id.peer);
            is_due
        };
        if is_due && let Some(files) = &*self.files.lock().await {
            files.note_seen(id.peer, SystemTime::now()).await;
        }
        true
    }

    /// Notes that the stream of `id` has broken. It matters only if its peer has no other.
    pub(crate) fn mark_lost(&self, id: RegistrationId) {
        let mut state = lock(&self.state);
        let Some(registration) = state.find(id) else { return };
        (registration.phase, registration.renewed) = (Phase::Lost, Instant::now());
        state.change(id.peer, |all| {
            let has_other = all.iter().any(|it| it.phase == Phase::Live);
            all.retain(|it| it.number != id.number || !has_other);
        });
    }

    /// Stops listing `id`, but keeps its connection for the queries that were planned with it.
    pub(crate) fn mark_revoked(&self, id: RegistrationId) {
        let mut state = lock(&self.state);
        let Some(registration) = state.find(id) else { return };
        registration.phase = Phase::Revoked;
        state.change(id.peer, |_| {});
    }

    /// Ends the registration `id`. If it was its peer's last, this returns its advertisement, and
    /// keeps the peer among the vanished if that `is_missed`.
    pub(crate) async fn remove(
        &self,
        id: RegistrationId,
        is_missed: impl FnOnce(&Advertisement) -> bool,
    ) -> Option<Arc<Advertisement>> {
        let files = self.files.lock().await;
        let (card, renewed) = {
            let mut state = lock(&self.state);
            let ended = state.find(id).map(|it| (Arc::clone(&it.card), it.renewed))?;
            state.change(id.peer, |all| all.retain(|it| it.number != id.number));
            (!state.members.contains_key(&id.peer)).then_some(ended)?
        };
        if is_missed(&card) {
            let last_seen = SystemTime::now() - renewed.elapsed();
            let member = VanishedPeer { peer: id.peer, name: card.name.clone(), last_seen };
            self.remember(member, &files).await;
        } else if let Some(files) = &*files {
            files.remove(id.peer).await;
        }
        Some(card)
    }

    /// Remembers as vanished the members that a linked hub has left behind, unless they are here too.
    pub(crate) async fn adopt(&self, stranded: &[VanishedPeer]) {
        let files = self.files.lock().await;
        for member in stranded.iter().take(MAX_VANISHED) {
            if lock(&self.state).members.contains_key(&member.peer) {
                continue;
            }
            if let Some(files) = &*files {
                let _ = files.add(member.peer, member.name.as_deref()).await;
            }
            self.remember(member.clone(), &files).await;
        }
    }

    /// Stops waiting for, and warning of, the absent members that are not `admitted`, and forgets
    /// those that vanished before `oldest`.
    pub(crate) async fn forget(
        &self,
        admitted: impl Fn(PeerId) -> bool,
        oldest: Option<SystemTime>,
    ) {
        let files = self.files.lock().await;
        let forgotten: Vec<_> = {
            let State { awaited, vanished, .. } = &mut *lock(&self.state);
            let mut forgotten = Vec::from_iter(awaited.extract_if(.., |&peer, _| !admitted(peer)));
            if awaited.is_empty() && !forgotten.is_empty() {
                self.settled.send_replace(true);
            }
            let is_over = |it: &VanishedPeer| !admitted(it.peer) || Some(it.last_seen) < oldest;
            forgotten.extend(vanished.extract_if(.., |_, member| is_over(member)));
            forgotten
        };
        for (peer, _) in forgotten {
            if let Some(files) = &*files {
                files.remove(peer).await;
            }
        }
    }

    /// The open connections to a member: those of `run` if it has any, and else of the listed run.
    pub(crate) fn connections(&self, peer: PeerId, run: Option<u32>) -> Vec<Connection> {
        let state = lock(&self.state);
        let Some(member) = state.members.get(&peer) else { return Vec::new() };
        let open = || member.registrations.iter().filter(|it| it.connection.is_open());
        let run = run.filter(|&run| open().any(|it| it.card.run == run));
        let run = run.or(member.listed().map(|it| it.card.run));
        let chosen = open().filter(|it| run.is_none_or(|run| it.card.run == run));
        chosen.map(|it| it.connection.clone()).collect()
    }

    /// The members, and those that are absent, at one moment.
    pub(crate) fn list(&self) -> ListReply {
        let state = &mut *lock(&self.state);
        let listing = state.listing.get_or_insert_with(|| {
            let members = state.members.iter().filter_map(|(&peer, member)| {
                let Registration { card, phase, .. } = member.listed()?;
                let (card, is_lost) = (Arc::clone(card), *phase == Phase::Lost);
                Some((peer, Entry { card, revision: member.revision, is_lost }))
            });
            Arc::new(Listing::new(state.version, members.chain(state.own.clone())))
        });
        let missing = state.awaited.values().map(|member| MissingPeer {
            peer: Some(member.peer),
            label: label(member.peer, member.name.as_deref()),
            cause: "it has not registered again since its hub restarted".to_owned(),
        });
        ListReply {
            listing: Arc::clone(listing),
            joined: Vec::new(),
            missing: missing.collect(),
            vanished: state.vanished.values().cloned().collect(),
            duplicated: state.duplicated.iter().copied().collect(),
            roster: None,
        }
    }

    /// When each peer that is awaited, or listed without a connection, was last seen.
    pub(crate) fn unreachable(&self) -> Vec<VanishedPeer> {
        let state = lock(&self.state);
        let lost = state.members.iter().filter_map(|(&peer, member)| {
            let lost = member.listed().filter(|it| it.phase == Phase::Lost)?;
            let last_seen = SystemTime::now() - lost.renewed.elapsed();
            Some(VanishedPeer { peer, name: lost.card.name.clone(), last_seen })
        });
        lost.chain(state.awaited.values().cloned()).collect()
    }

    async fn remember(&self, member: VanishedPeer, files: &Option<MemberFiles>) {
        let displaced = {
            let vanished = &mut lock(&self.state).vanished;
            vanished.insert(member.peer, member.clone());
            let oldest = vanished.values().min_by_key(|it| it.last_seen).map(|it| it.peer);
            oldest
                .filter(|_| vanished.len() > MAX_VANISHED)
                .inspect(|peer| drop(vanished.remove(peer)))
        };
        let Some(files) = files else { return };
        files.mark_vanished(&member).await;
        if let Some(peer) = displaced {
            files.remove(peer).await;
        }
    }
}

impl Member {
    /// The registration that stands for the peer: the latest that is live.
    fn listed(&self) -> Option<&Registration> {
        let best = self.registrations.iter().max_by_key(|it| (it.phase, it.since));
        best.filter(|it| it.phase != Phase::Revoked)
    }
}

impl State {
    fn find(&mut self, id: RegistrationId) -> Option<&mut Registration> {
        self.members.get_mut(&id.peer)?.registrations.iter_mut().find(|it| it.number == id.number)
    }

    /// Fails if there is no room for `id`, and otherwise says whether its peer is known.
    fn check_room(&mut self, id: RegistrationId) -> Result<bool> {
        let is_new = self.find(id).is_none();
        let message = match self.members.get(&id.peer) {
            Some(member) if is_new && member.registrations.len() >= MAX_REGISTRATIONS_PER_PEER => {
                format!("a peer may register {MAX_REGISTRATIONS_PER_PEER} times at once")
            }
            None if self.members.len() >= MAX_MEMBERS => {
                format!("the hub is full: it takes {MAX_MEMBERS} members")
            }
            member => return Ok(member.is_some()),
        };
        Err(Error::new(ErrorKind::Limit, message))
    }

    fn change(&mut self, peer: PeerId, change: impl FnOnce(&mut Vec<Registration>)) {
        let revision = self.advance();
        let member = self.members.entry(peer).or_default();
        member.revision = revision;
        change(&mut member.registrations);
        if member.registrations.is_empty() {
            self.members.remove(&peer);
        }
        self.check_duplicates(peer);
    }

    /// After a restart the old run falls silent. One that renews after another began is a second process.
    fn check_duplicates(&mut self, peer: PeerId) {
        let is_duplicated = self.members.get(&peer).is_some_and(|member| {
            member.listed().is_some_and(|listed| {
                let mut live = member.registrations.iter().filter(|it| it.phase == Phase::Live);
                live.any(|other| other.card.run != listed.card.run && other.renewed > listed.since)
            })
        });
        if !is_duplicated {
            self.duplicated.remove(&peer);
        } else if self.duplicated.insert(peer) {
            tracing::warn!(%peer, "two peers serve with one id: give each its own state folder");
        }
    }

    fn advance(&mut self) -> u64 {
        self.listing = None;
        self.version.revision += 1;
        self.version.revision
    }
}

/// Sleeps for `lease`, in steps. If this process is suspended, the pause then counts as one step and
/// not as a whole lease, which the members had no chance to renew.
pub(crate) async fn sleep_for_lease(lease: Duration) {
    const STEPS: u32 = 4;
    for _ in 0..STEPS {
        sleep(lease / STEPS).await;
    }
}
