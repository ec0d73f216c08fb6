//! The random module.
