//! The interpreter's arithmetic. Each product is rounded before it is added, as in NumPy: a fused
//! multiply-add would make `a * a - b * b` negative for some equal a and b.

use crate::block::{self, Arg, Block, map};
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
}

/// Takes the first value, and then x and y for each of two links.
pub type Chain = fn(&[Arg; 5], usize, &mut Block);

fn run_chain<const FIRST: usize, const SECOND: usize>(args: &[Arg; 5], len: usize, out: &mut Block) {
    vectorized! {
        // Naming the unused operands here lets the compiler drop their set-up.
        let mut args = *args;
        for (link, at) in [(Link::ALL[FIRST], 1), (Link::ALL[SECOND], 3)] {
            if !matches!(link, Link::AddProduct | Link::SubProduct) {
                args[at + 1] = Arg::Shared(0.0);
            }
            if matches!(link, Link::Nothing) {
                args[at] = Arg::Shared(0.0);
            }
        }
        map(args, len, out, #[inline(always)] |[v, a, b, c, d]| {
            Link::ALL[SECOND].apply(Link::ALL[FIRST].apply(v, a, b), c, d)
        })
    }
}

/// The loop for `first` and then `second`. Only `second` may be `Link::Nothing`.
pub fn chain(first: Link, second: Link) -> Chain {
    macro_rules! table {
        ($($first:literal)*) => { [$(table!(row $first: 0 1 2 3 4 5 6)),*] };
        (row $first:literal: $($second:literal)*) => { [$(run_chain::<$first, $second> as Chain),*] };
    }
    const CHAINS: [[Chain; 7]; 6] = table!(0 1 2 3 4 5);
    CHAINS[first as usize][second as usize]
}

/// Correctly rounded. A shared divisor goes through its reciprocal and one fused correction, which is
/// exact away from overflow and underflow (Brisebarre, Muller and Raina 2004), and several times as fast.
pub fn divide(a: Arg, b: Arg, len: usize, out: &mut Block) {
    if let (Arg::Each(a), Arg::Shared(b)) = (a, b)
        && (1e-100..1e100).contains(&b.abs())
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
        let mut extreme = 0u64;
        for (out, &a) in out.iter_mut().zip(a) {
            let rough = a * reciprocal;
            *out = select(a == 0.0, rough, (-rough).mul_add(b, a).mul_add(reciprocal, rough));
            extreme |= u64::from((a.abs() > 1e150) | ((a.abs() < 1e-150) & (a != 0.0)));
        }
        extreme == 0
    }
}

/// Returns the number of lanes in which the comparison holds.
pub fn compare(comparison: Comparison, a: Arg, b: Arg, len: usize, out: &mut Block) -> usize {
    macro_rules! run {
        ($($variant:ident)*) => {
            match comparison {
                $(Comparison::$variant => vectorized! {
                    map([a, b], len, out, #[inline(always)] |[a, b]| {
                        select(Comparison::$variant.holds(a, b), 1.0, 0.0)
                    })
                }),*
            }
        };
    }
    run!(Less LessOrEqual Equal NotEqual);
    count_true(&out[..len])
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
