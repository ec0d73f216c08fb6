//! The sequential module.
