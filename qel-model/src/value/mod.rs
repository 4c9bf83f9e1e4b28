//! What terms are worth: the one definition of QEL's comparisons, ordering and text patterns.

mod compare;
mod like;
mod number;
mod year;

pub use compare::{SortClass, SortKey, Value};
pub use like::LikePattern;
pub use number::Number;
#[doc(hidden)]
pub use year::year_in;
