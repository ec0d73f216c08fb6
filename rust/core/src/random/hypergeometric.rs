//! Hypergeometric draws, by the ratio of uniforms of Stadlober (1990).

use super::Stream;
use crate::density::{hypergeometric_logpmf, hypergeometric_variance};
use crate::math::is_urn;

/// Past this, neighbouring counts are the same `f64`, and the law is normal to within that spacing.
const HUGE_MEAN: f64 = (1u64 << 53) as f64;

pub fn draw(good: f64, bad: f64, drawn: f64, stream: &mut Stream) -> f64 {
    if !is_urn(good, bad, drawn) {
        return f64::NAN;
    }
    // Count the rarer kind of ball, on the smaller side of the draw.
    let left = good.max(bad) - drawn + good.min(bad);
    let rare = draw_rare(good.min(bad), good.max(bad), drawn.min(left).max(0.0), stream);
    let rare_drawn = if drawn <= left { rare } else { good.min(bad) - rare };
    if good <= bad { rare_drawn } else { drawn - rare_drawn }
}

/// The centre and width of the hat, and the log mass at the mode.
pub(super) fn hat(good: f64, bad: f64, drawn: f64) -> (f64, f64, f64) {
    let width = 1.715_527_769_921_413_5 * (hypergeometric_variance(good, bad, drawn) + 0.5).sqrt()
        + 0.898_916_162_058_898_8;
    let mode = ((drawn + 1.0) * ((good + 1.0) / (good + bad + 2.0))).floor();
    (drawn * (good / (good + bad)) + 0.5, width, hypergeometric_logpmf(mode, good, bad, drawn))
}

fn draw_rare(good: f64, bad: f64, drawn: f64, stream: &mut Stream) -> f64 {
    if good == 0.0 || drawn == 0.0 {
        return 0.0;
    }
    let (centre, width, peak) = hat(good, bad, drawn);
    if centre > HUGE_MEAN {
        return centre + hypergeometric_variance(good, bad, drawn).sqrt() * stream.normal();
    }
    loop {
        let (u, v) = (stream.uniform(), stream.uniform());
        let k = (centre + width * (v - 0.5) / u).floor();
        if k >= 0.0 && 2.0 * libm::log(u) <= hypergeometric_logpmf(k, good, bad, drawn) - peak {
            return k;
        }
    }
}
