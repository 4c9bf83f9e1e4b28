//! The engine, through its public interface.

mod external;
mod random;
mod shapes;
mod support;
