//! How the random walk's steps shrink.

use crate::math::{exp, ln};

/// Each holds the factor that is left after 50 iterations.
#[derive(Clone, Copy, Debug)]
pub enum Cooling {
    Geometric(f64),
    Hyperbolic(f64),
}

impl Cooling {
    /// The factor at observation `n` of `times` in an iteration, both counted from 0.
    pub fn factor(self, iteration: u64, n: usize, times: usize) -> f64 {
        let (before, span) = (iteration as f64 * times as f64 + n as f64, 50.0 * times as f64);
        match self {
            Self::Geometric(left) => exp(ln(left) * (before / span)),
            // (s + 1) / (s + k) with s = (span left - 1) / (1 - left), in a form that allows left = 1.
            Self::Hyperbolic(left) => 1.0 / (1.0 + before * (1.0 - left) / (left * (span - 1.0))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn geometric_cooling_starts_at_one_and_reaches_the_fraction() {
        let cooling = Cooling::Geometric(0.3);
        assert_eq!(cooling.factor(0, 0, 4), 1.0);
        assert!((cooling.factor(2, 1, 4) - 0.947262743334595).abs() < 1e-12);
        assert!((cooling.factor(50, 0, 4) - 0.3).abs() < 1e-12);
    }

    #[test]
    fn hyperbolic_cooling_matches_pomp() {
        assert!((Cooling::Hyperbolic(0.3).factor(1, 0, 4) - 0.9552).abs() < 1e-12);
        assert!((Cooling::Hyperbolic(0.3).factor(49, 3, 4) - 0.3).abs() < 1e-12);
        assert_eq!(Cooling::Hyperbolic(1.0).factor(70, 2, 4), 1.0);
    }
}
