//! How much memory this process may use.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

/// The least of the machine's memory and the bounds on the process. `None` except on Linux.
pub(crate) fn memory() -> Option<usize> {
    static BYTES: LazyLock<Option<usize>> =
        LazyLock::new(|| least(&|path| fs::read_to_string(path).unwrap_or_default()));
    *BYTES
}

/// `read` gives the text of a file, or none.
fn least(read: &dyn Fn(&Path) -> String) -> Option<usize> {
    let [machine, process, groups] =
        ["/proc/meminfo", "/proc/self/limits", "/proc/self/cgroup"].map(|it| read(it.as_ref()));
    let installed = number_after("MemTotal:", &machine).map(|kib| kib.saturating_mul(1024));
    let own = ["Max address space", "Max data size"].map(|name| number_after(name, &process));
    let shared = groups.lines().filter_map(|line| bound_of_group(line, read));
    own.into_iter().chain([installed]).flatten().chain(shared).min()
}

/// The bound of the control group in a `line` of `/proc/self/cgroup`, or of one above it.
fn bound_of_group(line: &str, read: &dyn Fn(&Path) -> String) -> Option<usize> {
    let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
    let (root, file) = match controllers {
        "" => ("/sys/fs/cgroup", "memory.max"),
        "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
        _ => return None,
    };
    let bound = |group| read(&Path::new(root).join(group).join(file)).trim().parse().ok();
    Path::new(group).ancestors().filter_map(bound).min()
}

fn number_after(name: &str, text: &str) -> Option<usize> {
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn least_of(files: &[(&str, &str)]) -> Option<usize> {
        least(&|path| {
            let file = files.iter().find(|(name, _)| Path::new(name) == path);
            file.map_or("", |(_, text)| text).to_owned()
        })
    }

    #[test]
    fn the_tightest_bound_counts() {
        let files = [
            ("/proc/meminfo", "MemTotal:       16 kB\nMemFree: 1 kB\n"),
            (
                "/proc/self/limits",
                "Max data size  unlimited  unlimited\nMax address space  9000  9999",
            ),
            ("/proc/self/cgroup", "4:memory:/box\n0::/system.slice/qel.service\n"),
            ("/sys/fs/cgroup/system.slice/qel.service/memory.max", "max\n"),
            ("/sys/fs/cgroup/system.slice/memory.max", "8000\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "7000\n"),
        ];
        let bounds = [0, 1, 4, 5, 6].map(|count| least_of(&files[..count]));
        assert_eq!(bounds, [None, Some(16_384), Some(9000), Some(8000), Some(7000)]);
    }
}
