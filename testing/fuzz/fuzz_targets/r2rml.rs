#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qel_backend_sql::fuzzing::r2rml(bytes));
