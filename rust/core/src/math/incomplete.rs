//! The regularised incomplete gamma and beta functions.

use super::saddle::{beta_deviance, beta_gap, beta_rest, deviance, gamma_rest};
use super::special::{ln_rising, ndtr};
use super::{HALF_LN_TAU, is_probability};
use libm::{exp, expm1, log, log1p};

/// Series and continued fractions need about sqrt(shape) terms. Past this shape the error of the
/// saddle-point formula, of order shape^(-3/2), is no more than their rounding error.
const HUGE_SHAPE: f64 = 1e8;
/// Below this shape nearly all the mass is next to 0, so the upper tail is not 1 less the lower.
const TINY_SHAPE: f64 = 0.05;
const MOST_TERMS: u32 = 200_000;

/// The mass on each side of a point, so that whichever is small keeps its precision.
#[derive(Clone, Copy, Debug)]
pub struct Tails {
    pub lower: f64,
    pub upper: f64,
}

impl Tails {
    pub fn from_lower(lower: f64) -> Self {
        Self { lower, upper: 1.0 - lower }
    }

    pub fn from_upper(upper: f64) -> Self {
        Self { lower: 1.0 - upper, upper }
    }
}

/// The formula of Lugannani and Rice (1980), for a point `score` deviations above the centre.
pub fn saddle_point_tails(deviance: f64, score: f64, skewness: f64) -> Tails {
    let root = (2.0 * deviance).sqrt().copysign(score);
    let slope = if root.abs() < 1e-3 { skewness / 6.0 } else { 1.0 / root - 1.0 / score };
    let correction = exp(-deviance - HALF_LN_TAU) * slope;
    if root < 0.0 {
        Tails::from_lower((ndtr(root) + correction).max(0.0))
    } else {
        Tails::from_upper((ndtr(-root) - correction).max(0.0))
    }
}

/// first + a(1) / (b(1) + a(2) / (b(2) + ...)) by Lentz's method, where `term` gives (a, b).
fn continued_fraction(first: f64, term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let nonzero = |x: f64| if x == 0.0 { 1e-300 } else { x };
    let (mut value, mut c, mut d) = (nonzero(first), nonzero(first), 0.0);
    for m in 1..MOST_TERMS {
        let (a, b) = term(f64::from(m));
        (c, d) = (nonzero(b + a / c), 1.0 / nonzero(b + a * d));
        value *= c * d;
        if (c * d - 1.0).abs() <= f64::EPSILON || value.is_nan() {
            break;
        }
    }
    value
}

/// For a lower tail of exp(`log_leading`) (1 + a sum(t(n) / (a + n))), where t(n) = t(n - 1) ratio(n).
fn tiny_shape_tails(a: f64, log_leading: f64, ratio: impl Fn(f64) -> f64) -> Tails {
    let (mut term, mut sum) = (1.0, 0.0);
    for n in (1..200).map(f64::from) {
        term *= ratio(n);
        sum += term / (a + n);
        if term.abs() < 1e-18 {
            break;
        }
    }
    let log_lower = (log_leading + log1p(a * sum)).min(0.0);
    Tails { lower: exp(log_lower), upper: 0.0 - expm1(log_lower) }
}

/// SciPy's `gammainc` and `gammaincc`.
pub fn gamma_tails(a: f64, x: f64) -> Tails {
    if !(a >= 0.0 && x >= 0.0) || (a == x && (a == 0.0 || a == f64::INFINITY)) {
        return Tails::from_lower(f64::NAN);
    } else if x == 0.0 || a == f64::INFINITY {
        return Tails::from_lower(0.0);
    } else if a == 0.0 || x == f64::INFINITY {
        return Tails::from_upper(0.0);
    }
    let deviance = deviance(a, x, a - x);
    if a > HUGE_SHAPE {
        return saddle_point_tails(deviance, (x - a) / a.sqrt(), 2.0 / a.sqrt());
    }
    let log_factor = -deviance - gamma_rest(a);
    if x >= a + 1.0 {
        let fraction = continued_fraction(x - a + 1.0, |m| (m * (a - m), x - a + 1.0 + 2.0 * m));
        return Tails::from_upper(exp(log_factor) / fraction);
    }
    if a < TINY_SHAPE {
        return tiny_shape_tails(a, a * log(x) - ln_rising(1.0, a), |n| -x / n);
    }
    let (mut term, mut sum, mut divisor) = (1.0, 1.0, a);
    while term > 1e-19 * sum {
        divisor += 1.0;
        term *= x / divisor;
        sum += term;
    }
    Tails::from_lower((exp(log_factor - log(a)) * sum).min(1.0))
}

/// SciPy's `betainc` and `betaincc`.
pub fn beta_tails(a: f64, b: f64, x: f64) -> Tails {
    if !(a >= 0.0 && b >= 0.0 && is_probability(x)) || (a == b && (a == 0.0 || a == f64::INFINITY)) {
        Tails::from_lower(f64::NAN)
    } else if x == 0.0 || x == 1.0 {
        Tails::from_lower(x.abs())
    } else if a == 0.0 || b == f64::INFINITY {
        Tails::from_upper(0.0)
    } else if b == 0.0 || a == f64::INFINITY {
        Tails::from_lower(0.0)
    } else {
        let shrink = if a + b == f64::INFINITY { 0.5 } else { 1.0 };
        beta_tails_inside(shrink * a, shrink * b, x, 1.0 - x, beta_gap(shrink * a, shrink * b, x))
    }
}

/// For positive, finite shapes, given y = 1 - x and gap = a - (a + b) x.
pub fn beta_tails_inside(a: f64, b: f64, x: f64, y: f64, gap: f64) -> Tails {
    let deviance = beta_deviance(a, b, x, y, gap);
    if a.min(b) > HUGE_SHAPE {
        let sd = (a * (b / (a + b))).sqrt();
        return saddle_point_tails(deviance, -gap / sd, 2.0 * ((b - a) / (a + b)) / sd);
    }
    let log_factor = -deviance - beta_rest(a, b);
    if gap + y - x > 0.0 {
        beta_tails_from_below(a, b, x, y, gap, log_factor)
    } else {
        let mirrored = beta_tails_from_below(b, a, y, x, -gap, log_factor);
        Tails { lower: mirrored.upper, upper: mirrored.lower }
    }
}

/// For x below the bulk of the law, by the continued fraction of DiDonato and Morris (1992).
fn beta_tails_from_below(a: f64, b: f64, x: f64, y: f64, gap: f64, log_factor: f64) -> Tails {
    if a < TINY_SHAPE {
        return tiny_shape_tails(a, a * log(x) + ln_rising(b, a) - ln_rising(1.0, a), |n| (n - b) * x / n);
    } else if log_factor < -1600.0 {
        return Tails::from_lower(0.0);
    }
    // The whole fraction is divided by a, which may be tiny.
    let fraction = continued_fraction((gap + 1.0) / (a + 1.0), |m| {
        let (before, width) = (m - 1.0, a + (2.0 * m - 1.0));
        let shared = m * ((b - m) * x / width);
        let rising = if m == 1.0 { 1.0 } else { a + before };
        let numerator = rising / width * ((a + b + before) * x) * shared;
        (numerator, m + shared + (a + m) / (width + 2.0) * (gap + 1.0 + m * (1.0 + y)))
    });
    Tails::from_lower((exp(log_factor - log(a)) / fraction).min(1.0))
}
