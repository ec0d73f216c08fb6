//! Poisson and binomial draws. Both are by inversion: a search from 0 if the mean is small, and
//! otherwise an expansion about the normal, checked against the exact tail wherever it is in doubt.
//!
//! The two share their code. A law is given by its mean and by p <= 1/2, which is 0 for the Poisson.

use super::inversion::Inversion;
use super::{Stream, derived, expansion};
use crate::block::{Arg, Block, map_with_flags};
use crate::function::forms::fill;
use crate::math::{at_most, is_count, is_nonnegative, is_probability, select};
use crate::vectorized;

/// A block whose means are all below this is searched whole, which saves running both methods.
const SEARCH_ALL_BELOW: f64 = 14.0;

/// Flags for what a block holds.
const ILLEGAL: u64 = 1;
const TOO_SMALL_TO_EXPAND: u64 = 2;
const TOO_LARGE_TO_SEARCH: u64 = 4;

/// A lane's mean, which is 0 if its arguments are illegal, and its flags.
#[inline(always)]
fn classify(is_legal: bool, mean: f64) -> (f64, u64) {
    let (mean, flag) = (select(is_legal, mean, 0.0), |is_raised, flag| if is_raised { flag } else { 0 });
    let small = flag(mean < expansion::LEAST_MEAN, TOO_SMALL_TO_EXPAND);
    (mean, flag(!is_legal, ILLEGAL) | small | flag(mean >= SEARCH_ALL_BELOW, TOO_LARGE_TO_SEARCH))
}

#[cold]
fn spoil(out: &mut [f64], is_legal: &dyn Fn(usize) -> bool) {
    out.iter_mut().enumerate().filter(|&(lane, _)| !is_legal(lane)).for_each(|(_, x)| *x = f64::NAN);
}

#[derive(Default)]
pub struct Counts {
    mean: Block,
    p: Block,
    result: Block,
    methods: Methods,
}

impl Counts {
    pub fn poisson(&mut self, mean: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        let flags = vectorized! {
            map_with_flags([mean], len, &mut self.mean, #[inline(always)] |[mean]| classify(is_nonnegative(mean), mean))
        };
        self.methods.draw((&self.mean, flags), Arg::Shared(0.0), len, stream, out);
        if flags & ILLEGAL != 0 {
            spoil(&mut out[..len], &|lane| is_nonnegative(mean.at(lane)));
        }
    }

    pub fn binomial(&mut self, size: Arg, prob: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        let space = &mut self.p;
        let p = derived!(len, space, |prob| select(is_probability(prob), at_most(prob, 1.0 - prob), 0.0));
        let flags = vectorized! {
            map_with_flags([size, prob, p], len, &mut self.mean, #[inline(always)] |[size, prob, p]| {
                classify(is_count(size) & is_probability(prob), size * p)
            })
        };
        self.methods.draw((&self.mean, flags), p, len, stream, &mut self.result);
        let k = Arg::Each(&self.result);
        fill!(len, out, |size, prob, k| select(prob > 0.5, size - at_most(k, size), at_most(k, size)));
        if flags & ILLEGAL != 0 {
            spoil(&mut out[..len], &|lane| is_count(size.at(lane)) && is_probability(prob.at(lane)));
        }
    }
}

#[derive(Default)]
struct Methods {
    work: [Block; 2],
    parts: [Block; 2],
    inversion: Inversion,
}

impl Methods {
    fn draw(
        &mut self,
        (means, flags): (&Block, u64),
        p: Arg,
        len: usize,
        stream: &mut Stream,
        out: &mut Block,
    ) {
        let Self { work, parts: [searched, expanded], inversion } = self;
        if flags & TOO_LARGE_TO_SEARCH == 0 {
            return inversion.draw(means, p, len, stream, out);
        }
        if flags & TOO_SMALL_TO_EXPAND == 0 {
            return expansion::draw(means, p, len, stream, work, out);
        }
        let mean = Arg::Each(means);
        fill!(len, out, |mean| select(mean < expansion::LEAST_MEAN, mean, 0.0));
        inversion.draw(out, p, len, stream, searched);
        // The other lanes stand in with a mean so large that they are never in doubt.
        fill!(len, out, |mean| select(mean < expansion::LEAST_MEAN, 1e15, mean));
        expansion::draw(out, p, len, stream, work, expanded);
        let (searched, expanded) = (Arg::Each(searched), Arg::Each(expanded));
        fill!(len, out, |mean, searched, expanded| select(mean < expansion::LEAST_MEAN, searched, expanded));
    }
}
