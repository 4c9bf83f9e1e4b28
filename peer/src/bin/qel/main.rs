//! The `qel` program.

fn main() -> std::process::ExitCode {
    qel_peer::cli::main()
}
