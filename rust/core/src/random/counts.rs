//! Poisson and binomial draws. Both are by inversion: a search from 0 if the mean is small, and
//! otherwise an expansion about the normal, checked against the exact tail wherever it is in doubt.
//!
//! The two share their code. A law is given by its mean and by p <= 1/2, which is 0 for the Poisson.

use super::inversion::Inversion;
use super::lanes::Lanes;
use super::{Stream, derived, expansion};
use crate::block::{Arg, Block, count};
use crate::function::forms::fill;
use crate::math::{at_most, is_count, is_nonnegative, is_probability, select};

/// A block whose means are all below this is searched whole, which saves running both methods.
const SEARCH_ALL_BELOW: f64 = 14.0;

#[derive(Default)]
pub struct Counts {
    mean: Block,
    p: Block,
    result: Block,
    methods: Methods,
}

impl Counts {
    pub fn poisson(&mut self, mean: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        fill!(len, &mut self.mean, |mean| select(is_nonnegative(mean), mean, 0.0));
        self.methods.draw(&self.mean, Arg::Shared(0.0), len, stream, &mut self.result);
        let k = Arg::Each(&self.result);
        fill!(len, out, |mean, k| select(is_nonnegative(mean), k, f64::NAN));
    }

    pub fn binomial(&mut self, size: Arg, prob: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        let space = &mut self.p;
        let p = derived!(len, space, |prob| select(is_probability(prob), at_most(prob, 1.0 - prob), 0.0));
        fill!(len, &mut self.mean, |size, p| select(is_count(size), size * p, 0.0));
        self.methods.draw(&self.mean, p, len, stream, &mut self.result);
        let k = Arg::Each(&self.result);
        fill!(len, out, |size, prob, k| {
            let k = at_most(k, size);
            select(is_count(size) & is_probability(prob), select(prob > 0.5, size - k, k), f64::NAN)
        });
    }
}

#[derive(Default)]
struct Methods {
    normals: Block,
    parts: [Block; 2],
    lanes: Lanes,
    inversion: Inversion,
}

impl Methods {
    fn draw(&mut self, means: &Block, p: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        let Self { normals, parts: [searched, expanded], lanes, inversion } = self;
        if count(&means[..len], |mean| mean >= SEARCH_ALL_BELOW) == 0 {
            return inversion.draw(means, p, len, stream, out);
        }
        if count(&means[..len], |mean| mean < expansion::LEAST_MEAN) == 0 {
            return expansion::draw(means, p, len, stream, normals, lanes, out);
        }
        let mean = Arg::Each(means);
        fill!(len, out, |mean| select(mean < expansion::LEAST_MEAN, mean, 0.0));
        inversion.draw(out, p, len, stream, searched);
        // The other lanes stand in with a mean so large that they are never in doubt.
        fill!(len, out, |mean| select(mean < expansion::LEAST_MEAN, 1e15, mean));
        expansion::draw(out, p, len, stream, normals, lanes, expanded);
        let (searched, expanded) = (Arg::Each(searched), Arg::Each(expanded));
        fill!(len, out, |mean, searched, expanded| select(mean < expansion::LEAST_MEAN, searched, expanded));
    }
}
