use crate::block::Block;
use crate::filter::Model;
use crate::inputs::Inputs;
use crate::math::{HALF_LN_TAU, exp, fma, ln};
use crate::normal::box_muller;
use crate::rng::Stream;

pub struct Gompertz<'a> {
    inputs: &'a Inputs,
    keep: f64,
    drift: f64,
    sigma: f64,
    tau: f64,
    log_y: f64,
    constant: f64,
}

impl<'a> Gompertz<'a> {
    pub fn new(inputs: &'a Inputs) -> Self {
        let [r, k, sigma, tau] = ["r", "K", "sigma", "tau"].map(|name| inputs.parameter(name));
        let keep = (-r).exp();
        Self { inputs, keep, drift: (1.0 - keep) * k.ln(), sigma, tau, log_y: 0.0, constant: 0.0 }
    }
}

impl<const B: usize> Model<B> for Gompertz<'_> {
    fn initial(&self) -> Vec<f64> {
        vec![self.inputs.parameter("X_0")]
    }

    fn prepare(&mut self, n: usize) {
        self.log_y = self.inputs.datum(n).ln();
        self.constant = -self.log_y - self.tau.ln() - HALF_LN_TAU;
    }

    #[inline(never)]
    fn advance(&mut self, states: &mut [Block<B>], stream: &mut Stream, out: &mut Block<B>) {
        let (x, curvature) = (&mut states[0], -0.5 / (self.tau * self.tau));
        box_muller(stream, &mut out[..]);
        for i in 0..B {
            let log_x = ln(x[i]);
            x[i] = fma(self.sigma, out[i], fma(self.keep, log_x, self.drift));
        }
        x.iter_mut().for_each(|x| *x = exp(*x));
        for i in 0..B {
            let miss = self.log_y - ln(x[i]);
            out[i] = fma(miss * curvature, miss, self.constant);
        }
    }
}
