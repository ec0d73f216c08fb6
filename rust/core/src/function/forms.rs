//! The ways in which one formula becomes both a scalar function and a kernel over a block.

use crate::block::{Arg, Block, count, map};
use crate::{math, vectorized};
use std::array::from_fn;

pub trait Form {
    fn arity(&self) -> usize;
    fn scalar(&self, args: &[f64]) -> f64;
    fn block(&self, args: &[Arg], len: usize, out: &mut Block);
}

/// An ordinary function, called lane by lane.
pub struct Cold<const N: usize>(pub fn([f64; N]) -> f64);

impl<const N: usize> Form for Cold<N> {
    fn arity(&self) -> usize {
        N
    }

    fn scalar(&self, args: &[f64]) -> f64 {
        self.0(from_fn(|k| args[k]))
    }

    fn block(&self, args: &[Arg], len: usize, out: &mut Block) {
        for lane in 0..len {
            out[lane] = self.0(from_fn(|k| args[k].at(lane)));
        }
    }
}

/// A function with a vector kernel of its own.
pub struct Hot<const N: usize> {
    pub scalar: fn([f64; N]) -> f64,
    pub block: fn([Arg; N], usize, &mut Block),
}

impl<const N: usize> Form for Hot<N> {
    fn arity(&self) -> usize {
        N
    }

    fn scalar(&self, args: &[f64]) -> f64 {
        (self.scalar)(from_fn(|k| args[k]))
    }

    fn block(&self, args: &[Arg], len: usize, out: &mut Block) {
        (self.block)(from_fn(|k| args[k]), len, out);
    }
}

/// Fills a block by a formula in the named [`Arg`]s.
macro_rules! fill {
    ($len:expr, $out:expr, |$($arg:ident),+| $formula:expr) => {
        $crate::vectorized!($crate::block::map([$($arg),+], $len, $out, #[inline(always)] |[$($arg),+]| $formula))
    };
}

/// Whether a condition on the named [`Arg`]s holds in every lane.
macro_rules! everywhere {
    ($len:expr, |$($arg:ident),+| $condition:expr) => {
        $crate::vectorized!($crate::block::all([$($arg),+], $len, #[inline(always)] |[$($arg),+]| $condition))
    };
}

/// A branch-free formula, and a shorter one with the same bits for blocks whose arguments are all usual.
macro_rules! eased {
    (|$x:ident| $formula:expr, if $usual:expr => $shorter:expr) => {
        forms::Hot {
            scalar: |[$x]| $crate::vectorized!($formula),
            block: |[$x], len, out| {
                if forms::everywhere!(len, |$x| $usual) {
                    forms::fill!(len, out, |$x| $shorter)
                } else {
                    forms::fill!(len, out, |$x| $formula)
                }
            },
        }
    };
}

/// A branch-free formula.
macro_rules! vector {
    (|$($arg:ident),+| $formula:expr) => {
        forms::Hot {
            scalar: |[$($arg),+]| $crate::vectorized!($formula),
            block: |[$($arg),+], len, out| forms::fill!(len, out, |$($arg),+| $formula),
        }
    };
}

/// A branch-free formula, and another for rare arguments that it does not cover.
macro_rules! patched {
    (|$x:ident| $formula:expr, if $rare:expr => $patch:expr) => {
        forms::Hot {
            scalar: |[$x]| if $rare { $patch } else { $crate::vectorized!($formula) },
            block: |[$x], len, out| {
                forms::fill!(len, out, |$x| $formula);
                forms::patch($x, len, out, |$x| $rare, |$x, _| $patch);
            },
        }
    };
}

/// A density whose constant is worked out once if the arguments of the constant are shared.
macro_rules! staged {
    (|$($arg:ident),+| $density:path, $($constant:ident)::+[$($early:ident),+]) => {
        forms::Hot {
            scalar: |[$($arg),+]| $crate::vectorized!($density($($arg,)+ $($constant)::+($($early),+))),
            block: |[$($arg),+], len, out| {
                let mut each;
                let constant = if let [$(Arg::Shared($early)),+] = [$($early),+] {
                    Arg::Shared($crate::vectorized!($($constant)::+($($early),+)))
                } else {
                    each = Block::default();
                    forms::fill!(len, &mut each, |$($early),+| $($constant)::+($($early),+));
                    Arg::Each(&each)
                };
                forms::fill!(len, out, |$($arg,)+ constant| $density($($arg,)+ constant));
            },
        }
    };
}

pub(crate) use {eased, everywhere, fill, patched, staged, vector};

/// Overwrites the lanes where `arg` is `rare` with `value(arg, lane)`.
#[inline(always)]
pub fn patch(
    arg: Arg,
    len: usize,
    out: &mut Block,
    rare: impl Fn(f64) -> bool,
    value: impl Fn(f64, usize) -> f64,
) {
    let any = match arg {
        Arg::Shared(x) => rare(x),
        Arg::Each(block) => count(&block[..len], &rare) > 0,
    };
    if any {
        for lane in (0..len).filter(|&lane| rare(arg.at(lane))) {
            out[lane] = value(arg.at(lane), lane);
        }
    }
}

/// `pow`, with short cuts for the usual exponents.
pub struct Power;

macro_rules! power_with_short_cuts {
    (|$x:ident| $($exponent:literal => $formula:expr,)+) => {
        impl Form for Power {
            fn arity(&self) -> usize {
                2
            }

            fn scalar(&self, args: &[f64]) -> f64 {
                let ($x, y) = (args[0], args[1]);
                match y {
                    $($exponent => $formula,)+
                    _ => vectorized!(math::pow($x, y)),
                }
            }

            fn block(&self, args: &[Arg], len: usize, out: &mut Block) {
                let ($x, y) = (args[0], args[1]);
                match y {
                    $(Arg::Shared($exponent) => vectorized!(map([$x], len, out, |[$x]| $formula)),)+
                    _ => {
                        if everywhere!(len, |$x, y| math::is_moderate_power($x, y)) {
                            fill!(len, out, |$x, y| math::pow_moderate($x, y));
                        } else {
                            fill!(len, out, |$x, y| math::pow($x, y));
                        }
                        patch(y, len, out, |y| $((y == $exponent))|+, |y, lane| self.scalar(&[$x.at(lane), y]));
                    }
                }
            }
        }
    };
}

power_with_short_cuts! { |x|
    -1.0 => 1.0 / x,
    0.5 => x.sqrt(),
    1.0 => x,
    2.0 => x * x,
    3.0 => x * x * x,
    4.0 => (x * x) * (x * x),
}
