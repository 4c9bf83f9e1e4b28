//! A named network under random kills, partitions, restarts, revocations and writes. Whatever
//! happens, an answer with status 0 must be the model's. `QEL_CHAOS_SEED` gives another run.

use std::collections::BTreeSet;
use std::process::Command;

use qel_test_servers::{Qel, Relay};

use crate::support::{Run, Sandbox};

const EVENTS: usize = 500;
/// Two hubs, three providers, and a member that only asks.
const NAMES: [&str; 6] = ["north", "south", "a", "b", "c", "asker"];
const HUBS: [usize; 2] = [0, 1];
const PROVIDERS: [usize; 3] = [2, 3, 4];
const ASKER: usize = 5;

/// What is wrong with the network, and can be mended.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    Down(usize),
    /// A member cannot reach a hub.
    Partition(usize, usize),
    Revoked(usize),
}

struct Network {
    running: [Option<Qel>; 5],
    /// Each member reaches the hubs through a proxy of its own, and so does the administrator, the last.
    proxies: [Relay; 7],
    faults: Vec<Fault>,
    /// The acknowledged writes: a provider and the number of a property.
    written: BTreeSet<(usize, usize)>,
    /// The providers whose revocation a hub has missed. Their data may be in an answer, or not.
    half_revoked: BTreeSet<usize>,
    sandbox: Sandbox,
}

impl Network {
    fn start() -> Self {
        let mut network = Self {
            running: Default::default(),
            proxies: [(); 7].map(|()| Relay::proxy()),
            faults: Vec::new(),
            written: BTreeSet::new(),
            half_revoked: BTreeSet::new(),
            sandbox: Sandbox::new(),
        };
        network.sandbox.write("peer.toml", "[network]\nsettle = '0s'\nlease = '2s'");
        network.administer("create chaos").output();
        let hubs = "--hub north=/dns/north/tcp/80/ws --hub south=/dns/south/tcp/80/ws";
        network.administer(&format!("invite {hubs} a b c --reader asker")).output();
        PROVIDERS.into_iter().for_each(|provider| network.write(provider, 0));
        HUBS.into_iter().chain(PROVIDERS).for_each(|member| network.start_member(member));
        network.run(ASKER, "network join asker.invitation").output();
        network
    }

    fn command(&self, member: usize, arguments: &str) -> Command {
        let state = NAMES.get(member).unwrap_or(&"administrator");
        let mut command = self.sandbox.command(&format!("{arguments} --state {state}"));
        command.env("HTTPS_PROXY", self.proxies[member].url()).env("NO_PROXY", "");
        command
    }

    fn run(&self, member: usize, arguments: &str) -> Run {
        Run::of(self.command(member, arguments).spawn().unwrap())
    }

    fn administer(&self, arguments: &str) -> Run {
        self.run(NAMES.len(), &format!("network {arguments}"))
    }

    fn start_member(&mut self, member: usize) {
        let name = NAMES[member];
        let part = if HUBS.contains(&member) {
            "--listen /ip4/127.0.0.1/tcp/0/ws".to_owned()
        } else {
            format!("--source sqlite:{name}.db")
        };
        let arguments = format!("serve --config peer.toml --invitation {name}.invitation {part}");
        self.running[member] = Some(Qel::start(&mut self.command(member, &arguments)).unwrap());
        self.route();
    }

    /// Sets each proxy to the hubs that its member can reach.
    fn route(&self) {
        for (member, proxy) in self.proxies.iter().enumerate() {
            for hub in HUBS {
                match self.running[hub]
                    .as_ref()
                    .filter(|_| !self.faults.contains(&Fault::Partition(member, hub)))
                {
                    Some(running) => proxy.connect(NAMES[hub], running.address()),
                    None => proxy.cut(NAMES[hub]),
                }
            }
        }
    }

    /// Adds a triple with a new property, which no summary has, or else takes it away again.
    fn write(&mut self, provider: usize, property: usize) {
        let verb = if self.written.remove(&(provider, property)) {
            "DELETE"
        } else {
            self.written.insert((provider, property));
            "INSERT"
        };
        let update = format!("{verb} DATA {{ <x:{provider}> <x:p{property}> <x:{property}> }}");
        self.run(
            provider,
            &format!("update --lang sparql -e '{update}' --source sqlite:{}.db", NAMES[provider]),
        )
        .output();
    }

    fn inflict(&mut self, fault: Fault, is_clean: bool) {
        if self.faults.contains(&fault) {
            return;
        }
        self.faults.push(fault);
        match fault {
            Fault::Down(member) => {
                drop(self.running[member].take().filter(|_| is_clean).map(|mut it| it.stop()))
            }
            Fault::Partition(..) => {}
            Fault::Revoked(provider) => {
                let run = self.administer(&format!("revoke {}", NAMES[provider]));
                assert_ne!(run.status, Some(2), "{run:?}");
                self.half_revoked.extend((run.status != Some(0)).then_some(provider));
            }
        }
        self.route();
    }

    fn mend(&mut self, fault: Fault) {
        self.faults.retain(|&other| other != fault);
        match fault {
            Fault::Down(member) if self.faults.contains(&Fault::Revoked(member)) => {}
            Fault::Down(member) => self.start_member(member),
            Fault::Partition(..) => self.route(),
            Fault::Revoked(provider) => {
                // It is a member from the moment that the hubs have heard of it.
                for hub in HUBS {
                    for hindrance in [Fault::Down(hub), Fault::Partition(provider, hub)] {
                        if self.faults.contains(&hindrance) {
                            self.mend(hindrance);
                        }
                    }
                }
                self.faults.retain(|&other| other != Fault::Down(provider));
                self.running[provider] = None;
                self.administer(&format!("invite {}", NAMES[provider])).output();
                self.start_member(provider);
                self.half_revoked.remove(&provider);
            }
        }
    }

    /// Asks for one property or for all, and says whether the answer was given as complete.
    fn check(&self, property: Option<usize>) -> Result<bool, String> {
        let pattern =
            property.map_or("qel:s(S, _, O)".to_owned(), |number| format!("<x:p{number}>(S, O)"));
        let run = self
            .run(ASKER, &format!("query --network chaos --timeout 3s -e '?(S, O) :- {pattern} .'"));
        if run.status != Some(0) {
            return if run.status == Some(1) { Ok(false) } else { Err(format!("{run:?}")) };
        }
        for provider in PROVIDERS {
            let rows = run.stdout.lines().filter(|row| row.starts_with(&format!("<x:{provider}>")));
            let mut rows: Vec<_> = rows.map(str::to_owned).collect();
            let held = self
                .written
                .iter()
                .filter(|it| it.0 == provider && property.is_none_or(|asked| asked == it.1));
            let mut held: Vec<_> =
                held.map(|(_, number)| format!("<x:{provider}>\t<x:{number}>")).collect();
            rows.sort();
            held.sort();
            let is_right = match self.faults.contains(&Fault::Revoked(provider)) {
                true => rows.is_empty() || self.half_revoked.contains(&provider) && rows == held,
                false => rows == held,
            };
            if !is_right {
                return Err(format!("{} holds {held:?}, but: {run:?}", NAMES[provider]));
            }
        }
        Ok(true)
    }
}

#[test]
fn no_answer_with_status_0_is_wrong() {
    let seed = std::env::var("QEL_CHAOS_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut random, mut network) = (fastrand::Rng::with_seed(seed), Network::start());
    let (mut complete, mut complete_despite_faults) = (0, 0);
    for event in 1..=EVENTS {
        let (hub, provider) = (random.choice(HUBS).unwrap(), random.choice(PROVIDERS).unwrap());
        let mut property = None;
        match random.usize(..10 + 6 * network.faults.len()) {
            0 => network.inflict(Fault::Down(hub), random.bool()),
            1 => network.inflict(Fault::Down(provider), random.bool()),
            2 | 3 => network.inflict(Fault::Partition(random.usize(..NAMES.len()), hub), false),
            4 => network.inflict(Fault::Revoked(provider), false),
            5..10 => {
                let old =
                    network.written.iter().filter(|it| it.0 == provider).map(|it| it.1).next();
                network.write(
                    provider,
                    *property.insert(old.filter(|_| random.bool()).unwrap_or(event)),
                );
            }
            _ => network.mend(random.choice(network.faults.clone()).unwrap()),
        }
        let outcome = network.check(property);
        let is_complete = outcome
            .unwrap_or_else(|wrong| panic!("event {event}, with {:?}: {wrong}", network.faults));
        complete += usize::from(is_complete);
        complete_despite_faults += usize::from(is_complete && !network.faults.is_empty());
    }
    println!(
        "{complete} of {EVENTS} answers were complete, {complete_despite_faults} of them despite a fault"
    );
    assert!(complete_despite_faults >= EVENTS / 10, "failing every query is no way to be right");
    while let Some(&fault) = network.faults.first() {
        network.mend(fault);
    }
    super::eventually("the network heals", || network.check(None).unwrap());
}
