//! Gamma draws, by the rejection method of Marsaglia and Tsang (2000).
//!
//! With d = shape - 1/3, z normal and t = z / sqrt(9 d), the candidate d (1 + t)^3 is kept with
//! probability exp(3 d R), where R = ln(1 + t) - t + t^2 / 2 - t^3 / 3.

use super::lanes::{Lanes, Mask};
use super::{Stream, derived};
use crate::block::{Arg, Block, count, padded};
use crate::function::forms::fill;
use crate::math::{at_most, exp, fma, inverse_sqrt, is_nonnegative, ln, ln_positive, select};

/// Marks a lane that has no value yet.
const PENDING: f64 = -1.0;

/// The paper's d, with a shape below 1 raised by 1. NaN if the shape is illegal.
#[inline(always)]
pub(super) fn offset_shape(shape: f64) -> f64 {
    select(is_nonnegative(shape), shape + select(shape < 1.0, 2.0 / 3.0, -1.0 / 3.0), f64::NAN)
}

/// Accepts only what `attempt` would, since R >= -t^4 / (4 min(1, 1 + t)). This is far tighter
/// than the paper's squeeze. A NaN in `d` comes through.
#[inline(always)]
pub(super) fn squeeze(d: f64, c: f64, z: f64, v: f64) -> f64 {
    let w = fma(c, z, 1.0);
    select((1.0 - v) * (108.0 * d) * at_most(w, 1.0) <= (z * z) * (z * z), PENDING, d * (w * w * w))
}

#[inline(always)]
pub(super) fn attempt(d: f64, c: f64, z: f64, v: f64) -> f64 {
    let w = fma(c, z, 1.0);
    let x = d * (w * w * w);
    let exact = (w > 0.0) & (ln_positive(v) < fma(3.0 * d, ln_positive(w), fma(0.5 * z, z, d - x)));
    // The squeeze comes first, as at huge shapes the exact test is all rounding error.
    select(exact, x, squeeze(d, c, z, v))
}

#[derive(Default)]
pub struct Gamma {
    parameters: [Block; 2],
    noise: [Block; 2],
    packed: [Block; 5],
    raised: Block,
    lanes: Lanes,
}

impl Gamma {
    pub fn draw(&mut self, shape: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        let any_small = match shape {
            Arg::Shared(shape) => shape < 1.0,
            Arg::Each(shapes) => count(&shapes[..len], |shape| shape < 1.0) > 0,
        };
        if any_small {
            let (raised, log_factor) = self.draw_in_parts(shape, len, stream, out);
            fill!(len, out, |raised, log_factor| raised * exp(log_factor));
        } else {
            self.draw_raised(shape, len, stream, out);
        }
    }

    pub fn draw_log(&mut self, shape: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        let (raised, log_factor) = self.draw_in_parts(shape, len, stream, out);
        fill!(len, out, |raised, log_factor| ln(raised) + log_factor);
    }

    /// A draw with a shape below 1 is one with the shape raised by 1, times U^(1 / shape).
    fn draw_in_parts(
        &mut self,
        shape: Arg,
        len: usize,
        stream: &mut Stream,
        spare: &mut Block,
    ) -> (Arg<'_>, Arg<'_>) {
        self.draw_raised(shape, len, stream, spare);
        Arg::Each(spare).write(len, &mut self.raised);
        let [power, log_factor] = &mut self.parameters;
        let power = derived!(len, power, |shape| select(shape < 1.0, 1.0 / shape.abs(), 0.0));
        stream.uniforms(&mut spare[..len]);
        let u = Arg::Each(spare);
        fill!(len, log_factor, |u, power| ln_positive(u) * power);
        (Arg::Each(&self.raised), Arg::Each(log_factor))
    }

    fn draw_raised(&mut self, shape: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        let Self { parameters: [d, c], noise: [z, v], packed: [pd, pc, pz, pv, result], lanes, .. } = self;
        let d = derived!(len, d, |shape| offset_shape(shape));
        let c = derived!(len, c, |d| inverse_sqrt(d) * (1.0 / 3.0));
        stream.normals(&mut z[..len]);
        stream.uniforms(&mut v[..len]);
        {
            let (z, v) = (Arg::Each(z), Arg::Each(v));
            fill!(len, out, |d, c, z, v| squeeze(d, c, z, v));
        }

        // The lanes left open get the exact test on the same noise, and then fresh noise.
        lanes.list(&Mask::negative(out, len));
        let mut first = true;
        while !lanes.is_empty() {
            let width = padded(lanes.len());
            if std::mem::take(&mut first) {
                lanes.pack_block(z, width, pz);
                lanes.pack_block(v, width, pv);
            } else {
                stream.normals(&mut pz[..width]);
                stream.uniforms(&mut pv[..width]);
            }
            let (d, c, z, v) =
                (lanes.pack(d, width, pd), lanes.pack(c, width, pc), Arg::Each(pz), Arg::Each(pv));
            fill!(width, result, |d, c, z, v| attempt(d, c, z, v));
            lanes.unpack(result, out);
        }
    }
}
