//! Methods built on the particle filter's step: weighted filtering, parameter learning and smoothing.

mod backward;
mod liu_west;
mod replicates;
mod weighted;

pub use backward::{BackwardSample, Obstacle, backward_sample, obstacle};
pub use liu_west::LiuWest;
pub use replicates::{Replicate, Wanted, replicates};
pub use weighted::{Resampling, wpfilter};
