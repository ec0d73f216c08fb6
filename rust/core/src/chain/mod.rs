//! Metropolis-Hastings chains on estimated likelihoods: particle MCMC and ABC.

mod diagnostics;
mod evidence;
mod prior;
mod proposal;
mod sampler;

pub use diagnostics::{Diagnostics, diagnose};
pub use evidence::{Distance, Evidence, Filter, Summarise};
pub use prior::{Prior, Scale};
pub use proposal::{Adaptive, Memory, Rule, Walk, root_of};
pub use sampler::{Chain, Proposal, State, Trace};
