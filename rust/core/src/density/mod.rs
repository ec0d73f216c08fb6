//! Log densities: NaN for illegal parameters, minus infinity off the support, and the limiting
//! law at degenerate parameters. They keep their accuracy at any size of count.
//!
//! Those that take a `constant` are branch-free, for vector loops. The constant is the part that
//! particles usually share, and comes from the function named for it.

mod continuous;
mod counts;
mod urns;

pub use continuous::*;
pub use counts::*;
pub use urns::*;

use crate::math::select;

/// `value` where the parameters are `legal` and `x` is `supported`.
#[inline(always)]
fn guarded(x: f64, legal: bool, supported: bool, value: f64) -> f64 {
    select(legal & !x.is_nan(), select(supported, value, f64::NEG_INFINITY), f64::NAN)
}
