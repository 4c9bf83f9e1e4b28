#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qel_fuzz_checks::records(bytes));
