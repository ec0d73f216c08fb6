//! The mif2 module.
