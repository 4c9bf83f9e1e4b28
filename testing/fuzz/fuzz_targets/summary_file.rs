#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qel_mediator::fuzzing::summary_file(bytes));
