//! Gaussian filters: the exact one for linear models, and the ensemble filters.

pub mod linalg;
