//! What sampling cannot see: bounds, hats and squeezes are checked on grids.

use super::*;
use crate::block::LANES;
use crate::density::hypergeometric_logpmf;
use crate::math::incomplete::{Tails, beta_tails, gamma_tails};
use crate::math::quantile::ndtri;
use std::collections::HashSet;

/// No normal draw is farther out than this.
const REACH: f64 = 8.6;

/// (mean, p, size) from the least mean up, most finely where the expansion is worst.
fn count_laws() -> Vec<(f64, f64, f64)> {
    let means = (0..40).map(|i| expansion::LEAST_MEAN * 1.04f64.powi(i)).chain([60.0, 200.5, 3e3, 1e5]);
    let mut laws = Vec::new();
    for mean in means {
        laws.push((mean, 0.0, f64::INFINITY));
        for p in [1e-7, 0.02, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5] {
            let size = (mean / p).ceil();
            laws.push((size * (mean / size), mean / size, size));
        }
    }
    laws
}

/// The normal deviate at which the quantile steps from k - 1 to k.
fn threshold(k: f64, (mean, p, size): (f64, f64, f64)) -> f64 {
    if k <= 0.0 || k > size {
        return f64::INFINITY.copysign(k - 0.5);
    }
    let Tails { lower: from_k, upper: below_k } =
        if p == 0.0 { gamma_tails(k, mean) } else { beta_tails(k, size - k + 1.0, p) };
    if below_k < 0.5 { ndtri(below_k) } else { -ndtri(from_k) }
}

/// The counts that draws can reach, thinned to a few hundred.
fn reachable(mean: f64) -> impl Iterator<Item = f64> {
    let (low, high) = (mean - 9.0 * mean.sqrt(), mean + 9.0 * mean.sqrt() + 20.0);
    (low.max(0.0) as u64..high as u64).step_by(1 + mean.sqrt() as usize / 10).map(|k| k as f64)
}

#[test]
fn the_expansion_is_well_within_its_bound_at_every_step() {
    for law @ (mean, p, _) in count_laws() {
        for k in reachable(mean) {
            let w = threshold(k, law);
            if w.abs() < REACH {
                let (offset, bound) = expansion::expand(mean, p, expansion::inverse_sd(mean, p), w);
                assert!((mean - k + offset).abs() < 0.7 * bound, "{law:?} at {k}");
            }
        }
    }
}

#[test]
fn estimates_and_sums_give_the_exact_quantile() {
    for law @ (mean, p, _) in count_laws() {
        for k in reachable(mean) {
            let (low, high) = (threshold(k, law).max(-REACH), threshold(k + 1.0, law).min(REACH));
            for share in
                [1e-7, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999, 1.0 - 1e-7].into_iter().filter(|_| low < high)
            {
                let w = low + share * (high - low);
                let estimate = expansion::estimate(mean, p, expansion::inverse_sd(mean, p), w);
                assert!(estimate < 0.0 || estimate == k, "{law:?} at {w}: {estimate}, not {k}");
                assert_eq!(expansion::exact(mean, p, w), k, "{law:?} at {w}");
            }
        }
    }
}

#[test]
fn the_gamma_hat_covers_the_density_and_the_squeeze_lies_under_it() {
    for shape in [0.0, 0.355, 1.0, 1.5, 4.0, 30.0, 961.0] {
        let d = gamma::offset_shape(shape);
        let c = 1.0 / (9.0 * d).sqrt();
        for z in (-860..=860).map(|i| f64::from(i) / 100.0) {
            let t = c * z;
            let chance = if t > -1.0 {
                (3.0 * d * (t.ln_1p() - t + t * t / 2.0 - t * t * t / 3.0)).exp()
            } else {
                0.0
            };
            assert!(chance <= 1.0 + 1e-12);
            let (under, over) = (chance * (1.0 - 1e-9), chance * (1.0 + 1e-9) + 1e-300);
            assert!(over >= 1.0 || gamma::attempt(d, c, z, over) < 0.0, "shape {shape} at {z}");
            assert!(over >= 1.0 || gamma::squeeze(d, c, z, over) < 0.0, "shape {shape} at {z}");
            assert!(under < 1e-300 || gamma::attempt(d, c, z, under) > 0.0, "shape {shape} at {z}");
        }
    }
}

#[test]
fn the_hypergeometric_hat_covers_the_law() {
    for good in [1.0f64, 2.0, 3.0, 7.0, 30.0, 400.0] {
        for bad in [1.0, 1.5, 4.0, 100.0, 1e7].map(|ratio| (good * ratio).ceil()) {
            for share in [0.0, 0.01, 0.05, 0.1, 0.2, 0.33, 0.5] {
                let drawn = ((good + bad) * share).floor().max(1.0);
                let (centre, width, peak) = hypergeometric::hat(good, bad, drawn);
                for k in (0..=good as u32).map(f64::from) {
                    let height = (0.5 * (hypergeometric_logpmf(k, good, bad, drawn) - peak)).exp();
                    let distance = (k - centre).abs().max((k + 1.0 - centre).abs());
                    assert!(
                        height <= 1.0 + 1e-12 && distance * height <= 0.5 * width,
                        "{good} {bad} {drawn} {k}"
                    );
                }
            }
        }
    }
}

#[test]
fn draws_depend_neither_on_old_work_nor_on_how_arguments_are_passed() {
    let mut used = Sampler::default();
    let mut noise = Stream::new(Key::new(0, 0));
    for round in 0..200 {
        let len = 32 * (1 + round % 8);
        let scale = [0.3, 3.0, 40.0, 1e3, 1e300][round % 5];
        let mut random = |f: &dyn Fn(f64) -> f64| Block(std::array::from_fn(|_| f(noise.uniform())));
        let (sizes, shapes) = (random(&|u| (u * scale * 10.0).floor() - 1.0), random(&|u| u * scale));
        for &law in Law::ALL {
            let (first, second) = match law {
                Law::Binomial => (&sizes, 0.02),
                Law::Hypergeometric => (&sizes, 9.0),
                _ => (&shapes, 0.0),
            };
            let run = |sampler: &mut Sampler, first: Arg, rest: Arg, stale: f64| {
                let (mut out, mut stream) = (Block([stale; LANES]), Stream::new(Key::new(1, round as u64)));
                sampler.draw(law, &[first, rest, rest][..law.arity()], len, &mut stream, &mut out);
                out[..len].iter().map(|x| (!x.is_nan()).then(|| x.to_bits())).collect::<Vec<_>>()
            };
            let (repeated, seconds) = (Block([first[0]; LANES]), Block([second; LANES]));
            for (each, other) in [(first, Arg::Each(first)), (&repeated, Arg::Shared(first[0]))] {
                let fresh = run(&mut Sampler::default(), Arg::Each(each), Arg::Each(&seconds), 0.0);
                assert_eq!(run(&mut used, other, Arg::Shared(second), -1.0), fresh, "{law:?}");
            }
        }
    }
}

#[test]
fn related_keys_open_unrelated_streams() {
    let mut keys = Vec::new();
    for (i, j) in (0..100).flat_map(|i| (0..100).map(move |j| (i, j))) {
        keys.extend([Key::new(i, j), Key::new(i, 0).child(j), Key::new(0, 0).child(i).child(j)]);
    }
    assert_eq!(keys.iter().collect::<HashSet<_>>().len(), keys.len());

    let first_draws = |&key| {
        let (mut stream, mut z) = (Stream::new(key), [0.0; 16]);
        stream.normals(&mut z);
        [z[0], z[1], stream.normal()]
    };
    let z: Vec<f64> = keys.iter().flat_map(first_draws).collect();
    let limit = 4.5 * (z.len() as f64).sqrt();
    assert!(z.iter().sum::<f64>().abs() < limit);
    assert!(z.iter().map(|z| z * z - 1.0).sum::<f64>().abs() < limit * 2f64.sqrt());
    for lag in [1, 2, 3, 6, 9, 900] {
        assert!(z.iter().zip(&z[lag..]).map(|(a, b)| a * b).sum::<f64>().abs() < limit, "lag {lag}");
    }
}
