//! The cost of each hot kernel on one block: `cargo bench -p pomprs-core --features criterion`.
//!
//! A kernel that has escaped CPU dispatch, or is no longer vectorised, shows as ten times slower.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use pomprs_core::block::{Arg, Block, LANES};
use pomprs_core::function::Function;
use pomprs_core::random::{Key, Law, Sampler, Stream};
use std::hint::black_box;
use std::time::Duration;

/// Values spread evenly from `low` to `high`, in no order.
fn spread(low: f64, high: f64) -> Block {
    Block(std::array::from_fn(|lane| low + (high - low) * ((lane * 97 % LANES) as f64 + 0.5) / LANES as f64))
}

fn counts(low: f64, high: f64) -> Block {
    Block(spread(low, high).map(f64::floor))
}

fn functions(criterion: &mut Criterion) {
    use Arg::{Each, Shared};
    use Function::*;
    let (x, shifted, sizes) = (spread(0.0, 20.0), spread(1.0, 21.0), counts(50.0, 90.0));
    let unary = [Floor, Sqrt, Exp, Expm1, Log, Log1p, Sin, Tanh, Expit, Lgamma, Erfc, Ndtr];
    let others = [
        (Maximum, vec![Each(&x), Shared(3.0)]),
        (Pow, vec![Each(&x), Shared(0.976)]),
        (Logaddexp, vec![Each(&x), Shared(-41.0)]),
        (LogNormalInterval, vec![Each(&x), Each(&shifted)]),
        (PoissonLogpmf, vec![Shared(9.0), Each(&x)]),
        (BinomialLogpmf, vec![Shared(9.0), Each(&sizes), Shared(0.2)]),
        (NegbinomialLogpmf, vec![Shared(9.0), Each(&x), Shared(10.0)]),
    ];
    let (mut group, mut out) = (criterion.benchmark_group("function"), Block::default());
    group.throughput(Throughput::Elements(LANES as u64));
    for (function, args) in unary.map(|function| (function, vec![Each(&x)])).into_iter().chain(others) {
        group.bench_function(function.name(), |b| {
            b.iter(|| function.block(black_box(&args), LANES, &mut out))
        });
    }
}

fn samplers(criterion: &mut Criterion) {
    use Arg::{Each, Shared};
    let (few, many, mixed) = (counts(40.0, 60.0), counts(900.0, 1100.0), counts(0.0, 200.0));
    let probs = spread(0.04, 0.06);
    let cases = [
        ("uniform", Law::Uniform, vec![]),
        ("normal", Law::Normal, vec![]),
        ("exponential", Law::Exponential, vec![]),
        ("gamma, shape 0.355", Law::Gamma, vec![Shared(0.355)]),
        ("gamma, shape 961", Law::Gamma, vec![Shared(961.0)]),
        ("poisson, mean 3", Law::Poisson, vec![Shared(3.0)]),
        ("poisson, mean 52", Law::Poisson, vec![Shared(52.0)]),
        ("binomial, mean 0.04", Law::Binomial, vec![Each(&few), Shared(0.0008)]),
        ("binomial, mean 2.5", Law::Binomial, vec![Each(&few), Each(&probs)]),
        ("binomial, mean 0 to 20", Law::Binomial, vec![Each(&mixed), Shared(0.1)]),
        ("binomial, mean 20", Law::Binomial, vec![Each(&many), Shared(0.02)]),
        ("binomial, mean 50", Law::Binomial, vec![Each(&many), Each(&probs)]),
    ];
    let (mut sampler, mut stream, mut out) =
        (Sampler::default(), Stream::new(Key::new(0, 1)), Block::default());
    let mut group = criterion.benchmark_group("draw");
    group.throughput(Throughput::Elements(LANES as u64));
    for (name, law, args) in cases {
        group.bench_function(name, |b| {
            b.iter(|| sampler.draw(law, black_box(&args), LANES, &mut stream, &mut out))
        });
    }
}

criterion_group! {
    name = kernels;
    config = Criterion::default().warm_up_time(Duration::from_millis(100)).measurement_time(Duration::from_millis(500));
    targets = functions, samplers
}
criterion_main!(kernels);
