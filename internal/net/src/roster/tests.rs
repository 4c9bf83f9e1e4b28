use tempfile::TempDir;

use super::*;
use crate::Identity;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn membership(&self) -> Membership {
        Membership::of(self.0.path())
    }

    fn id(&self) -> PeerId {
        Identity::open(self.0.path()).unwrap().id()
    }

    fn roster(&self) -> Roster {
        self.membership().require().unwrap()
    }

    fn founding() -> Self {
        let folder = Self::new();
        folder.membership().create("consortium").unwrap();
        folder
    }

    fn invite(&self, name: &str, again: bool) -> Invitation {
        let (name, role) = (name.to_owned(), MemberRole::Provider);
        let invitee = Invitee { name, role, groups: BTreeSet::new(), addresses: Vec::new() };
        self.membership().administrator().unwrap().invite(&[invitee], again).unwrap().remove(0)
    }

    fn joining(invitation: &Invitation) -> Self {
        let folder = Self::new();
        folder.membership().join(invitation).unwrap();
        folder
    }
}

fn merged(rosters: &[&Roster]) -> Roster {
    rosters[1..].iter().fold(rosters[0].clone(), |all, other| all.merge(&other.ledger).unwrap())
}

#[test]
fn rosters_merge_to_the_same_in_any_order() {
    let administrator = Folder::founding();
    let [a, b, c] = ["a", "b", "c"].map(|name| Folder::joining(&administrator.invite(name, false)));
    b.membership().change_key().unwrap();
    administrator.membership().administrator().unwrap().revoke(&["c".to_owned()]).unwrap();
    let mut rosters = [&administrator, &a, &b, &c].map(Folder::roster);
    let expected = merged(&rosters.each_ref());
    assert_eq!([&a, &b, &c].map(|it| expected.admits(it.id())), [true, true, false]);
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..12 {
        random.shuffle(&mut rosters);
        assert_eq!(merged(&rosters.each_ref()).digest, expected.digest);
    }
}

#[test]
fn an_invitation_works_once_and_its_key_is_no_member() {
    let administrator = Folder::founding();
    let invitation = administrator.invite("library", false);
    let [first, second] = [(); 2].map(|()| Folder::joining(&invitation));
    let roster = merged(&[&administrator.roster(), &first.roster(), &second.roster()]);
    assert!(roster.admits(first.id()) && !roster.admits(second.id()));
    let key = invitation.key.public().to_peer_id();
    assert!(!roster.admits(key) && !administrator.roster().admits(key));
}

#[test]
fn an_old_key_is_void_and_stays_so_after_a_new_invitation() {
    let administrator = Folder::founding();
    let library = Folder::joining(&administrator.invite("library", false));
    let (before, old) = (library.roster(), Identity::open(library.0.path()).unwrap().key);
    let thief = Keypair::generate_ed25519();
    let stolen = before.with_new_key(&before.members()[0], &old, &thief).unwrap();
    let thief = thief.public().to_peer_id();
    library.membership().change_key().unwrap();
    let roster = merged(&[&library.roster(), &stolen]);
    assert!(roster.admits(library.id()));
    assert!(!roster.admits(old.public().to_peer_id()) && !roster.admits(thief));

    // Where the thief came first, the administrator invites the member again.
    library.membership().join(&administrator.invite("library", true)).unwrap();
    let roster = merged(&[&stolen, &library.roster()]);
    assert!(roster.admits(library.id()) && !roster.admits(thief));
}

#[test]
fn only_the_administrators_latest_key_signs() {
    let folder = Folder::founding();
    let (first, old) = (folder.roster(), folder.membership().administrator().unwrap());
    let usurp = |list: &mut MemberList| {
        list.serial = 1000;
        Ok(())
    };
    let by_old_key = old.sign(first.clone(), usurp).unwrap();
    old.change_key().unwrap();
    for order in [[&by_old_key, &folder.roster()], [&folder.roster(), &by_old_key]] {
        assert_eq!(merged(&order).digest, folder.roster().digest);
    }

    let list = Signed::new(&by_old_key.list, &Keypair::generate_ed25519());
    let error = first.merge(&Ledger { list, ..first.ledger.clone() }).unwrap_err();
    assert!(error.to_string().contains("not signed by its administrator"), "{error}");
    assert!(first.merge(&Folder::founding().roster().ledger).is_err());
}

/// The key in the sample is that of no real network.
#[test]
fn format_1_opens() {
    let invitation = Invitation::read("tests/samples/invitation-1.json".as_ref()).unwrap();
    assert_eq!(Folder::joining(&invitation).roster().name(), "example");
    let ledger = crate::stored::read("tests/samples/roster-1.json".as_ref()).unwrap().unwrap();
    let roster = Roster::verify(ledger).unwrap();
    let members = roster.members().iter().map(|it| (&*it.name, it.joined, it.expected));
    assert_eq!(
        Vec::from_iter(members),
        [("north", true, false), ("library", true, true), ("ana", false, false)]
    );
}
