//! The density module.
