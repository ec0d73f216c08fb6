//! The cholera model of King et al. (2008), with its algebra done by hand.

use crate::block::Block;
use crate::filter::Model;
use crate::inputs::Inputs;
use crate::math::{HALF_LN_TAU, exp, fma, ln, select};
use crate::normal::box_muller;
use crate::rng::Stream;

const STEPS: usize = 20;
const COVARIATES: [&str; 9] =
    ["pop", "dpopdt", "trend", "seas_1", "seas_2", "seas_3", "seas_4", "seas_5", "seas_6"];
const RATES: [&str; 8] = ["gamma", "eps", "rho", "delta", "deltaI", "clin", "alpha", "sd_beta"];
const LOGBETA: [&str; 7] =
    ["beta_trend", "logbeta1", "logbeta2", "logbeta3", "logbeta4", "logbeta5", "logbeta6"];
const LOGOMEGA: [&str; 6] = ["logomega1", "logomega2", "logomega3", "logomega4", "logomega5", "logomega6"];

/// Among S, I, Y, R1, R2, R3, W, deaths, count: the state tested, those emptied, and the code.
const GUARDS: [(usize, &[usize], f64); 7] = [
    (0, &[0, 1, 2], 1.0),
    (1, &[1, 0], 1e3),
    (2, &[2, 0], 1e6),
    (7, &[7], 1e9),
    (3, &[3, 4], 1e12),
    (4, &[4, 5], 1e12),
    (5, &[5, 0], 1e12),
];

/// S, I, Y, R1, R2, R3, W.
fn initial(inputs: &Inputs) -> Vec<f64> {
    let [pop] = inputs.covariates(inputs.covariate_columns(["pop"]), inputs.parameter("t0"));
    let shares = ["S_0", "I_0", "Y_0", "R1_0", "R2_0", "R3_0"].map(|name| inputs.parameter(name));
    let total: f64 = shares.iter().sum();
    shares.iter().map(|share| (pop * share / total).round_ties_even()).chain([0.0]).collect()
}

#[inline(never)]
fn weigh<const B: usize>(y: f64, tau: f64, deaths: &Block<B>, count: &Block<B>, out: &mut Block<B>) {
    for i in 0..B {
        let precision = 1.0 / fma(tau, deaths[i], 1e-18);
        let z = (y - deaths[i]) * precision;
        let density = precision * exp(fma(-0.5 * z, z, -HALF_LN_TAU));
        out[i] = ln(select((count[i] > 0.0) | !deaths[i].is_finite(), 0.0, density) + 1e-18);
    }
}

struct Step {
    h: f64,
    pop: f64,
    growth: f64,
    beta: f64,
    omega: f64,
}

/// Alpha must be 1, and the power is skipped.
pub struct Dacca<'a> {
    inputs: &'a Inputs,
    rates: [f64; 8],
    tau: f64,
    steps: Vec<Step>,
    y: f64,
}

impl<'a> Dacca<'a> {
    pub fn new(inputs: &'a Inputs) -> Self {
        assert!(inputs.parameter("alpha") == 1.0, "alpha is not 1");
        let rates = RATES.map(|name| inputs.parameter(name));
        Self { inputs, rates, tau: inputs.parameter("tau"), steps: vec![], y: 0.0 }
    }

    /// The new value of every state, before the guards.
    #[inline(always)]
    fn euler(&self, step: &Step, x: [f64; 9], z: f64, prevalence: f64) -> [f64; 9] {
        let [gamma, eps, rho, delta, delta_i, clin, _, sd] = self.rates;
        let ([s, i, y, r1, r2, r3, w, deaths, count], h) = (x, step.h);
        let (wane, stay) = (3.0 * eps * h, 1.0 - h * (3.0 * eps + delta));
        let infections = s * fma(fma(sd * h.sqrt(), z, h * step.beta), prevalence, h * step.omega);
        let inflow = fma(wane, r3, fma(h * rho, y, h * (step.growth + delta * step.pop)));
        [
            fma(1.0 - h * delta, s, inflow) - infections,
            fma(clin, infections, (1.0 - h * (delta_i + delta + gamma)) * i),
            fma(1.0 - clin, infections, (1.0 - h * (delta + rho)) * y),
            fma(h * gamma, i, stay * r1),
            fma(wane, r1, stay * r2),
            fma(wane, r2, stay * r3),
            fma(h.sqrt(), z, w),
            fma(h * delta_i, i, deaths),
            count,
        ]
    }

    #[inline(never)]
    fn step<const B: usize>(&self, step: &Step, x: &mut [Block<B>; 9], z: &Block<B>) {
        let per_head = 1.0 / step.pop;
        let mut signs = 0;
        for i in 0..B {
            let old: [f64; 9] = std::array::from_fn(|j| x[j][i]);
            let new = self.euler(step, old, z[i], old[1] * per_head);
            // A frozen lane has weight 1e-18 but may yet be resampled, so it must stay frozen.
            let frozen = u64::from(old[8] != 0.0).wrapping_neg();
            for j in 0..8 {
                let bits = old[j].to_bits() & frozen | new[j].to_bits() & !frozen;
                x[j][i] = f64::from_bits(bits);
                signs |= if j == 6 { 0 } else { bits };
            }
        }
        if signs >> 63 == 1 {
            for (tested, emptied, code) in GUARDS {
                for i in 0..B {
                    if x[tested][i] < 0.0 {
                        emptied.iter().for_each(|&j| x[j][i] = 0.0);
                        x[8][i] += code;
                    }
                }
            }
        }
    }
}

impl<const B: usize> Model<B> for Dacca<'_> {
    fn initial(&self) -> Vec<f64> {
        initial(self.inputs)
    }

    fn prepare(&mut self, n: usize) {
        let inputs = self.inputs;
        let columns = inputs.covariate_columns(COVARIATES);
        let (logbeta, logomega) =
            (LOGBETA.map(|p| inputs.parameter(p)), LOGOMEGA.map(|p| inputs.parameter(p)));
        let spline = |a: &[f64], b: &[f64]| exp(a.iter().zip(b).map(|(a, b)| a * b).sum());
        self.steps.clear();
        self.steps.extend(inputs.steps(n, STEPS).map(|(t, h)| {
            let c = inputs.covariates(columns, t);
            Step {
                h,
                pop: c[0],
                growth: c[1],
                beta: spline(&logbeta, &c[2..]),
                omega: spline(&logomega, &c[3..]),
            }
        }));
        self.y = inputs.datum(n);
    }

    fn advance(&mut self, states: &mut [Block<B>], stream: &mut Stream, out: &mut Block<B>) {
        let (mut x, mut z) = ([Block::<B>::default(); 9], Block::<B>::default());
        x[..7].copy_from_slice(states);
        for step in &self.steps {
            box_muller(stream, &mut z[..]);
            self.step(step, &mut x, &z);
        }
        states.copy_from_slice(&x[..7]);
        weigh(self.y, self.tau, &x[7], &x[8], out);
    }
}
