//! pomp's `sir`, and the London measles model of He, Ionides and King (2010).

use crate::block::Block;
use crate::filter::Model;
use crate::inputs::Inputs;
use crate::math::{erfc, exp_m1, fma, ln, ln_gamma, pow, select};
use crate::rng::Stream;
use crate::sampler::{CROSSOVER, Sampler};
use std::f64::consts::FRAC_1_SQRT_2;

/// Euler-multinomial exits by two routes, onward and by death.
#[derive(Default)]
struct Exits<const B: usize> {
    leave: Block<B>,
    die: Block<B>,
    gone: Block<B>,
    onward: Block<B>,
}

impl<const B: usize> Exits<B> {
    fn set_rates(&mut self, rate: &Block<B>, mu: f64, h: f64) {
        for i in 0..B {
            self.leave[i] = -exp_m1(-h * (rate[i] + mu));
            self.die[i] = mu / (rate[i] + mu);
        }
    }

    fn constant(rate: f64, mu: f64, h: f64) -> Self {
        let mut exits = Self::default();
        exits.set_rates(&Block([rate; B]), mu, h);
        exits
    }

    fn draw(&mut self, sampler: &mut Sampler, stream: &mut Stream, size: &Block<B>) {
        sampler.binomial(stream, &size[..], &self.leave[..], &mut self.gone[..]);
        sampler.binomial(stream, &self.gone[..], &self.die[..], &mut self.onward[..]);
        for i in 0..B {
            self.onward[i] = self.gone[i] - self.onward[i];
        }
    }
}

/// The first three classes, from the initial fractions of all.
fn apportion(inputs: &Inputs, pop: f64, names: &[&str]) -> Vec<f64> {
    let total: f64 = names.iter().map(|name| inputs.parameter(name)).sum();
    names[..3].iter().map(|name| (pop * inputs.parameter(name) / total).round_ties_even()).collect()
}

pub struct Sir<'a> {
    inputs: &'a Inputs,
    sampler: Box<Sampler>,
    contacts: Vec<f64>,
    h: f64,
    y: f64,
}

impl<'a> Sir<'a> {
    pub fn new(inputs: &'a Inputs) -> Self {
        Self { inputs, sampler: Sampler::new(CROSSOVER), contacts: vec![], h: 0.0, y: 0.0 }
    }
}

impl<const B: usize> Model<B> for Sir<'_> {
    /// S, I, R, W.
    fn initial(&self) -> Vec<f64> {
        [apportion(self.inputs, self.inputs.parameter("pop"), &["S_0", "I_0", "R_0"]), vec![0.0]].concat()
    }

    fn prepare(&mut self, n: usize) {
        let columns = self.inputs.covariate_columns(["seas_1", "seas_2", "seas_3"]);
        let beta = ["beta1", "beta2", "beta3"].map(|name| self.inputs.parameter(name));
        self.contacts.clear();
        for (t, h) in self.inputs.steps(n, 20) {
            let season = self.inputs.covariates(columns, t);
            self.contacts.push((0..3).map(|j| beta[j] * season[j]).sum());
            self.h = h;
        }
        self.y = self.inputs.datum(n);
    }

    fn advance(&mut self, states: &mut [Block<B>], stream: &mut Stream, out: &mut Block<B>) {
        let [s, infected, r, w] = states else { unreachable!() };
        let [gamma, mu, iota, sd, rho, k, pop] =
            ["gamma", "mu", "iota", "beta_sd", "rho", "k", "pop"].map(|name| self.inputs.parameter(name));
        let (h, sampler) = (self.h, &mut *self.sampler);
        let [shape, births, death] = [h / (sd * sd), mu * pop * h, -exp_m1(-mu * h)].map(|x| Block([x; B]));
        let (mut from_s, mut from_i) = (Exits::default(), Exits::constant(gamma, mu, h));
        let [mut noise, mut born, mut dead, mut force, mut cases] = [Block::<B>::default(); 5];
        for &beta in &self.contacts {
            sampler.gamma(stream, &shape[..], &mut noise[..]);
            for i in 0..B {
                force[i] = fma(beta * sd * sd / (h * pop) * infected[i], noise[i], iota / pop);
                w[i] += fma(noise[i], sd, -h / sd);
            }
            from_s.set_rates(&force, mu, h);
            from_s.draw(sampler, stream, s);
            from_i.draw(sampler, stream, infected);
            sampler.poisson(stream, &births[..], &mut born[..]);
            sampler.binomial(stream, &r[..], &death[..], &mut dead[..]);
            for i in 0..B {
                s[i] += born[i] - from_s.gone[i];
                infected[i] += from_s.onward[i] - from_i.gone[i];
                r[i] += from_i.onward[i] - dead[i];
                cases[i] += from_i.onward[i];
            }
        }
        let (y, size) = (self.y, 1.0 / k);
        let constant = ln_gamma(y + size) - ln_gamma(size) - ln_gamma(y + 1.0) + size * ln(size);
        for i in 0..B {
            let mean = rho * cases[i];
            out[i] = constant + select(y > 0.0, y * ln(mean), 0.0) - (y + size) * ln(mean + size);
        }
    }
}

pub struct Measles<'a> {
    inputs: &'a Inputs,
    sampler: Box<Sampler>,
    /// For each step, the contact rate per head and the mean number of new susceptibles.
    steps: Vec<(f64, f64)>,
    h: f64,
    y: f64,
}

impl<'a> Measles<'a> {
    pub fn new(inputs: &'a Inputs) -> Self {
        Self { inputs, sampler: Sampler::new(CROSSOVER), steps: vec![], h: 0.0, y: 0.0 }
    }
}

impl<const B: usize> Model<B> for Measles<'_> {
    /// S, E, I.
    fn initial(&self) -> Vec<f64> {
        let [pop] =
            self.inputs.covariates(self.inputs.covariate_columns(["pop"]), self.inputs.parameter("t0"));
        apportion(self.inputs, pop, &["S_0", "E_0", "I_0", "R_0"])
    }

    fn prepare(&mut self, n: usize) {
        const TERMS: [(f64, f64); 4] = [(7.0, 100.0), (115.0, 199.0), (252.0, 300.0), (308.0, 356.0)];
        let columns = self.inputs.covariate_columns(["pop", "birthrate"]);
        let [r0, gamma, mu, amplitude, cohort] =
            ["R0", "gamma", "mu", "amplitude", "cohort"].map(|name| self.inputs.parameter(name));
        self.steps.clear();
        for (t, h) in self.inputs.steps(n, 7) {
            let ([pop, births], phase) = (self.inputs.covariates(columns, t), t.fract());
            let in_term = TERMS.iter().any(|(a, b)| (a - 1e-6..=b + 1e-6).contains(&(365.25 * phase)));
            let season = 1.0 + amplitude * select(in_term, 0.2411 / 0.7589, -1.0);
            let intake = select((phase - 251.0 / 365.0).abs() < h / 2.0, cohort, 0.0);
            let beta = -r0 * season * exp_m1(-(gamma + mu) * h) / h;
            self.steps.push((beta / pop, births * ((1.0 - cohort) * h + intake)));
            self.h = h;
        }
        self.y = self.inputs.datum(n);
    }

    fn advance(&mut self, states: &mut [Block<B>], stream: &mut Stream, out: &mut Block<B>) {
        let [s, e, infected] = states else { unreachable!() };
        let [sigma, gamma, mu, iota, alpha, sd, rho, psi] =
            ["sigma", "gamma", "mu", "iota", "alpha", "sigmaSE", "rho", "psi"]
                .map(|name| self.inputs.parameter(name));
        let (h, sampler) = (self.h, &mut *self.sampler);
        let shape = Block([h / (sd * sd); B]);
        let mut from_s = Exits::default();
        let [mut from_e, mut from_i] = [sigma, gamma].map(|rate| Exits::constant(rate, mu, h));
        let [mut force, mut born, mut cases] = [Block::<B>::default(); 3];
        for &(contact, births) in &self.steps {
            sampler.gamma(stream, &shape[..], &mut force[..]);
            for i in 0..B {
                force[i] *= contact * sd * sd / h * pow(infected[i] + iota, alpha);
            }
            from_s.set_rates(&force, mu, h);
            from_s.draw(sampler, stream, s);
            from_e.draw(sampler, stream, e);
            from_i.draw(sampler, stream, infected);
            sampler.poisson(stream, &[births; B], &mut born[..]);
            for i in 0..B {
                s[i] += born[i] - from_s.gone[i];
                e[i] += from_s.onward[i] - from_e.gone[i];
                infected[i] += from_e.onward[i] - from_i.gone[i];
                cases[i] += from_i.onward[i];
            }
        }
        let (low, high) = (select(self.y > 0.0, self.y - 0.5, f64::NEG_INFINITY), self.y + 0.5);
        for i in 0..B {
            let mean = rho * cases[i];
            let scale = FRAC_1_SQRT_2 / ((mean * (1.0 - rho + psi * psi * mean)).sqrt() + 1e-18);
            out[i] = ln(0.5 * (erfc((mean - high) * scale) - erfc((mean - low) * scale)) + 1e-18);
        }
    }
}
