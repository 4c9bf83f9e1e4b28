//! The engine, through its public interface.

mod external;
mod image;
mod large;
mod random;
mod shapes;
mod support;
