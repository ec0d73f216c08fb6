//! Particle filtering: the one routine that moves, weighs and resamples, and the plain filter built on it.

mod ancestry;
mod moments;
mod particle_filter;
mod pfilter;
mod resample;
mod weights;

pub use ancestry::Ancestry;
pub use moments::{Moments, moments, quantiles};
pub use particle_filter::{Mover, ParticleFilter, Step};
pub use pfilter::{Collapse, Filtered, Keep, pfilter};
pub use weights::{Total, Weights};
