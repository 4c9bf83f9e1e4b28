#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qel_backend_sparql::fuzzing::sparql_results(bytes));
