//! The chain module.
