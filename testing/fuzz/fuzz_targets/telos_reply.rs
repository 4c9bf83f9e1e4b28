#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qel_backend_telos::fuzzing::telos_reply(bytes));
