//! The oracle agrees with the shared cases, and the kit tells honest backends from others.

mod lies;
mod shared_cases;
