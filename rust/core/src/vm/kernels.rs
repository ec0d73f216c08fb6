//! The interpreter's arithmetic. Each product is rounded before it is added, as in NumPy: a fused
//! multiply-add would make `a * a - b * b` negative for some equal a and b.

use super::memory::{Memory, Operand};
use crate::block::{self, Arg, Block, map, whole_chunks};
use crate::ir::Comparison;
use crate::math::select;
use crate::vectorized;

/// One step of a chain of arithmetic, from the running value v and the operands x and y.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Add,
    Sub,
    /// x - v
    SubFrom,
    Mul,
    /// v + x y
    AddProduct,
    /// v - x y
    SubProduct,
    Nothing,
}

impl Link {
    const ALL: [Self; 7] =
        [Self::Add, Self::Sub, Self::SubFrom, Self::Mul, Self::AddProduct, Self::SubProduct, Self::Nothing];

    #[inline(always)]
    fn apply(self, v: f64, x: f64, y: f64) -> f64 {
        match self {
            Self::Add => v + x,
            Self::Sub => v - x,
            Self::SubFrom => x - v,
            Self::Mul => v * x,
            Self::AddProduct => v + x * y,
            Self::SubProduct => v - x * y,
            Self::Nothing => v,
        }
    }

    pub const fn has_product(self) -> bool {
        matches!(self, Self::AddProduct | Self::SubProduct)
    }
}

/// An operand whose kind is known when the loop is compiled, so that a shared one costs nothing.
#[inline(always)]
fn fetch(memory: &Memory, operand: Operand, is_shared: bool) -> Arg<'_> {
    if is_shared {
        Arg::Shared(memory.scalars[operand.index()])
    } else {
        Arg::Each(&memory.registers[operand.index()])
    }
}

/// Takes the first value and then, for each of two links, a shared factor for the running value, x and y.
/// Says whether every result's sign bit is clear.
pub type Chain = fn(&Memory, &[Operand; 7], usize, &mut Block) -> bool;

/// A link's code is twice its number, plus 1 if x is shared. 14 more says that the first value is shared.
fn run_chain<const FIRST: usize, const SECOND: usize>(
    memory: &Memory,
    operands: &[Operand; 7],
    len: usize,
    out: &mut Block,
) -> bool {
    vectorized! {
        let (first, second) = (Link::ALL[FIRST % 14 / 2], Link::ALL[SECOND / 2]);
        let (v, before, between) = (fetch(memory, operands[0], FIRST >= 14), fetch(memory, operands[1], true), fetch(memory, operands[4], true));
        let (a, b) = (fetch(memory, operands[2], FIRST % 2 == 1), fetch(memory, operands[3], !first.has_product()));
        let (c, d) = (fetch(memory, operands[5], SECOND % 2 == 1), fetch(memory, operands[6], !second.has_product()));
        let mut bits = 0;
        for i in 0..whole_chunks(len) {
            let v = first.apply(v.at(i) * before.at(i), a.at(i), b.at(i));
            out[i] = if second == Link::Nothing { v } else { second.apply(v * between.at(i), c.at(i), d.at(i)) };
            bits |= out[i].to_bits();
        }
        bits >> 63 == 0
    }
}

/// The loop for two links, each with whether its x is shared. No y is shared, and the first value may be
/// so only before a product. Only `second` may be `Link::Nothing`.
pub fn chain(starts_shared: bool, first: (Link, bool), second: (Link, bool)) -> Chain {
    macro_rules! table {
        ($($first:literal)*) => { [$(table!(row $first: 0 1 2 3 4 5 6 7 8 9 10 11 13)),*] };
        (row $first:literal: $($second:literal)*) => { [$(run_chain::<$first, $second> as Chain),*] };
    }
    static CHAINS: [[Chain; 13]; 16] = table!(0 1 2 3 4 5 6 7 8 9 10 11 22 23 24 25);
    let code = |(link, is_shared): (Link, bool)| 2 * link as usize + usize::from(is_shared);
    CHAINS[code(first) + 4 * usize::from(starts_shared)][code(second).min(12)]
}

/// Correctly rounded. A shared positive divisor goes through its reciprocal and one fused correction, which is
/// exact away from overflow and underflow (Brisebarre, Muller and Raina 2004), and several times as fast.
pub fn divide(a: Arg, b: Arg, len: usize, out: &mut Block) {
    if let (Arg::Each(a), Arg::Shared(b)) = (a, b)
        && (1e-100..1e100).contains(&b)
        && divide_by_shared(&a[..len], b, &mut out[..len])
    {
        return;
    }
    vectorized!(map(
        [a, b],
        len,
        out,
        #[inline(always)]
        |[a, b]| a / b
    ));
}

/// False if some dividend was too near the ends of the range.
fn divide_by_shared(a: &[f64], b: f64, out: &mut [f64]) -> bool {
    let reciprocal = 1.0 / b;
    vectorized! {
        // The sizes' bits, doubled. Taking 1 from the least leaves zeros out of it.
        let (mut least, mut most) = (u64::MAX, 0);
        for (out, &a) in out.iter_mut().zip(a) {
            let (rough, size) = (a * reciprocal, a.to_bits() << 1);
            // In this form the correction keeps the sign of a zero.
            *out = (-rough.mul_add(b, -a)).mul_add(reciprocal, rough);
            (least, most) = (least.min(size.wrapping_sub(1)), most.max(size));
        }
        least >= 1e-150f64.to_bits() << 1 && most <= 1e150f64.to_bits() << 1
    }
}

/// Runs `$body` in a loop of its own for each comparison, with `$holds` as that comparison.
macro_rules! for_comparison {
    ($comparison:expr, |$holds:ident| $body:expr) => {
        for_comparison!($comparison, $holds, $body, Less LessOrEqual Equal NotEqual)
    };
    ($comparison:expr, $holds:ident, $body:expr, $($variant:ident)*) => {
        match $comparison {
            $(Comparison::$variant => vectorized! {
                let $holds = Comparison::$variant;
                $body
            }),*
        }
    };
}

pub fn compare(comparison: Comparison, a: Arg, b: Arg, len: usize, out: &mut Block) {
    for_comparison!(comparison, |test| map(
        [a, b],
        len,
        out,
        #[inline(always)]
        |[a, b]| select(test.holds(a, b), 1.0, 0.0)
    ));
}

/// The number of lanes in which the comparison holds. Nothing is written.
pub fn count_holding(comparison: Comparison, a: Arg, b: Arg, len: usize) -> usize {
    #[inline(always)]
    fn count(test: Comparison, a: Arg, b: Arg, len: usize) -> usize {
        let mut total = 0;
        for i in 0..whole_chunks(len) {
            total += usize::from(test.holds(a.at(i), b.at(i)));
        }
        total
    }
    match (a, b) {
        (Arg::Each(a), Arg::Shared(b)) => {
            for_comparison!(comparison, |test| count(test, Arg::Each(a), Arg::Shared(b), len))
        }
        (Arg::Shared(a), Arg::Each(b)) => {
            for_comparison!(comparison, |test| count(test, Arg::Shared(a), Arg::Each(b), len))
        }
        (Arg::Each(a), Arg::Each(b)) => {
            for_comparison!(comparison, |test| count(test, Arg::Each(a), Arg::Each(b), len))
        }
        _ => count(comparison, a, b, len),
    }
}

pub fn count_true(x: &[f64]) -> usize {
    block::count(
        x,
        #[inline(always)]
        |x| x != 0.0,
    )
}

pub fn blend(condition: &Block, yes: Arg, no: Arg, len: usize, out: &mut Block) {
    vectorized! {
        map([Arg::Each(condition), yes, no], len, out, #[inline(always)] |[c, yes, no]| select(c != 0.0, yes, no))
    }
}
