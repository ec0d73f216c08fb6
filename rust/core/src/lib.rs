//! Simulation and inference for partially observed Markov processes, on blocks of particles.

#![forbid(unsafe_code)]

pub mod block;
pub mod control;
pub mod error;
pub mod simd;
pub mod swarm;
pub mod team;

pub mod density;
pub mod function;
pub mod math;
pub mod random;

pub mod ir;
pub mod vm;

pub mod filter;
pub mod model;
pub mod simulate;

pub mod chain;
pub mod hmm;
pub mod kalman;
pub mod mif2;
pub mod sequential;
pub mod summary;
