//! Gaussian filters: the exact one for linear models, and the ensemble filters.

mod analysis;
pub mod columns;
mod ensemble;
mod exact;
pub mod linalg;
mod series;
mod update;

pub use ensemble::{EnsembleFilter, Ensembled, Method};
pub use exact::LinearModel;
pub use series::{Likelihood, Series, filter_moments, likelihood, simulate_linear, smoothed_moments};

/// Why a Gaussian filter could not go on. The caller puts it in the user's names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Breakdown {
    /// A mean or a variance is no longer finite.
    Overflow,
    /// Nothing that was observed has any variance.
    NoVariance,
    /// The measurement's mean is not finite for some member.
    Expectation,
    /// The measurement's covariance is not symmetric and positive definite.
    Noise,
}

impl Breakdown {
    pub fn name(self) -> &'static str {
        match self {
            Self::Overflow => "overflow",
            Self::NoVariance => "no_variance",
            Self::Expectation => "expectation",
            Self::Noise => "noise",
        }
    }
}
