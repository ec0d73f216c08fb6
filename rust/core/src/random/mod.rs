//! Random streams, and exact samplers whose parameters may differ by lane.

mod counts;
mod expansion;
mod gamma;
mod hypergeometric;
mod inversion;
mod lanes;
mod stream;
#[cfg(test)]
mod tests;

pub use stream::{Key, Stream};

use crate::block::{Arg, Block, on_heap};

/// A standard distribution, from which models make the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Law {
    /// On (0, 1), and never at either end.
    Uniform,
    Normal,
    Exponential,
    /// (shape), with scale 1.
    Gamma,
    /// (shape): the logarithm of a gamma draw, which does not underflow at tiny shapes.
    LogGamma,
    /// (mean)
    Poisson,
    /// (size, prob)
    Binomial,
    /// (good, bad, drawn)
    Hypergeometric,
}

impl Law {
    pub const ALL: &[Self] = &[
        Self::Uniform,
        Self::Normal,
        Self::Exponential,
        Self::Gamma,
        Self::LogGamma,
        Self::Poisson,
        Self::Binomial,
        Self::Hypergeometric,
    ];

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|law| law.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Normal => "normal",
            Self::Exponential => "exponential",
            Self::Gamma => "gamma",
            Self::LogGamma => "log_gamma",
            Self::Poisson => "poisson",
            Self::Binomial => "binomial",
            Self::Hypergeometric => "hypergeometric",
        }
    }

    pub fn arity(self) -> usize {
        match self {
            Self::Uniform | Self::Normal | Self::Exponential => 0,
            Self::Gamma | Self::LogGamma | Self::Poisson => 1,
            Self::Binomial => 2,
            Self::Hypergeometric => 3,
        }
    }
}

/// Work space for one thread. No draw depends on what earlier ones left in it.
#[derive(Default)]
pub struct Sampler {
    counts: Option<Box<counts::Counts>>,
    gamma: Option<Box<gamma::Gamma>>,
}

impl Sampler {
    fn counts(&mut self) -> &mut counts::Counts {
        self.counts.get_or_insert_with(on_heap)
    }

    fn gamma(&mut self) -> &mut gamma::Gamma {
        self.gamma.get_or_insert_with(on_heap)
    }

    /// Fills `out[..len]`, where `len` is a multiple of [`CHUNK`](crate::block::CHUNK).
    /// A lane with illegal arguments gets NaN.
    pub fn draw(&mut self, law: Law, args: &[Arg], len: usize, stream: &mut Stream, out: &mut Block) {
        match law {
            Law::Uniform => stream.uniforms(&mut out[..len]),
            Law::Normal => stream.normals(&mut out[..len]),
            Law::Exponential => stream.exponentials(&mut out[..len]),
            Law::Gamma => self.gamma().draw(args[0], len, stream, out),
            Law::LogGamma => self.gamma().draw_log(args[0], len, stream, out),
            Law::Poisson => self.counts().poisson(args[0], len, stream, out),
            Law::Binomial => self.counts().binomial(args[0], args[1], len, stream, out),
            Law::Hypergeometric => {
                for lane in 0..len {
                    out[lane] =
                        hypergeometric::draw(args[0].at(lane), args[1].at(lane), args[2].at(lane), stream);
                }
            }
        }
    }
}

/// A formula in one [`Arg`]: worked out once if that is shared, and otherwise into `$space`.
macro_rules! derived {
    ($len:expr, $space:expr, |$arg:ident| $formula:expr) => {
        match $arg {
            Arg::Shared($arg) => Arg::Shared($crate::vectorized!($formula)),
            Arg::Each(_) => {
                $crate::function::forms::fill!($len, $space, |$arg| $formula);
                Arg::Each($space)
            }
        }
    };
}
use derived;
