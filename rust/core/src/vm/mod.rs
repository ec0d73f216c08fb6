//! The block interpreter. A [`Plan`] is a program laid out for one pattern of shared and per-particle
//! inputs; a [`Machine`] runs it, each instruction being one loop over the lanes of a block.

mod checks;
mod kernels;
mod loops;
mod machine;
mod memory;
mod plan;
mod registers;
mod spoilage;
mod tasks;

#[cfg(test)]
mod tests;

pub use machine::{DrawLog, Machine};
pub use plan::{Plan, Signature, Varies};
