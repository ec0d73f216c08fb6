//! Features of data sets, and the ways of comparing the data's with those of simulations.

pub(crate) mod fourier;
mod nlf;
pub(crate) mod order;
mod probes;
pub(crate) mod regression;
mod spectrum;
mod synthetic;

pub use nlf::{Forecaster, Season, Series};
pub use probes::{Probe, Scratch, Statistic, Transform};
pub use spectrum::{Comparison, Periodogram, compare};
pub use synthetic::{Degenerate, synthetic_loglik, tail_counts};
