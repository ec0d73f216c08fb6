//! The kalman module.
