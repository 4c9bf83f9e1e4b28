use std::time::{Duration, SystemTime};

use super::*;

const NOTES: Cache = Cache { format: "notes", version: 1, folder: "notes", max_files: 4 };

fn write(path: &Path, note: &str) {
    NOTES.write(path, &note, |rest| rest.write_all(note.as_bytes())).expect("a writable folder");
}

fn read(path: &Path) -> Option<(String, String)> {
    let (note, rest) = NOTES.read(path).expect("an intact file")?;
    Some((note, io::read_to_string(rest).expect("text")))
}

#[test]
fn any_damage_is_noticed_and_another_version_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = NOTES.path(folder.path(), "key");
    NOTES.write(&path, &"a note", |_| Ok(())).unwrap();
    let bytes = fs::read(path).unwrap();
    let refusal = |mut bytes: &[u8]| NOTES.decode::<String>(&mut bytes).unwrap_err().to_string();
    for position in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[position] ^= 0x40;
        assert_eq!(refusal(&flipped), "it is damaged");
        assert_eq!(refusal(&bytes[..position]), "it is damaged");
    }
    assert_eq!(refusal(b"notes 12\n"), "its format is `notes 12`, and this qel reads 1");
}

#[test]
fn a_full_disk_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = NOTES.path(folder.path(), "key");
    assert_eq!(read(&path), None);
    write(&path, "old");
    let error = NOTES.write(&path, &"new", |rest| {
        rest.write_all(&[0; 100_000])?;
        Err(ErrorKind::StorageFull.into())
    });
    assert_eq!(error.unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(read(&path), Some(("old".into(), "old".into())));
    assert_eq!(fs::read_dir(folder.path().join("notes")).unwrap().count(), 1);
}

#[test]
fn readers_see_whole_files_while_two_writers_race() {
    let folder = tempfile::tempdir().unwrap();
    let path = &NOTES.path(folder.path(), "key");
    std::thread::scope(|scope| {
        for letter in ["a", "b"] {
            scope.spawn(move || {
                for _ in 0..50 {
                    write(path, &letter.repeat(20_000));
                    let (note, rest) = read(path).unwrap();
                    assert!(note.len() == 20_000 && note == rest);
                }
            });
        }
    });
}

#[test]
fn the_files_written_last_stay() {
    let folder = tempfile::tempdir().unwrap();
    let paths = [0, 1, 2, 3, 4, 5].map(|key| NOTES.path(folder.path(), &key.to_string()));
    for (second, path) in (0..).zip(&paths) {
        write(path, "note");
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(second);
        File::options().write(true).open(path).unwrap().set_modified(time).unwrap();
    }
    assert_eq!(paths.map(|path| path.exists()), [false, false, true, true, true, true]);
}
