//! The hmm module.
