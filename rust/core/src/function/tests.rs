use super::Function;
use crate::block::{Arg, Block, LANES};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const INF: f64 = f64::INFINITY;
const EDGES: [f64; 16] =
    [0.0, -0.0, 5e-324, 1e-300, 0.5, 1.0, -1.0, 2.0, 3.0, 7.25, 5e9, 1e300, f64::MAX, INF, -INF, f64::NAN];

fn same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}

fn number() -> impl Strategy<Value = f64> {
    prop_oneof![
        prop::sample::select(EDGES.to_vec()),
        any::<u64>().prop_map(f64::from_bits),
        (-5..60).prop_map(f64::from),
        0.0..1.0,
        -50.0..50.0,
    ]
}

#[test]
fn names_are_distinct() {
    for &function in Function::ALL {
        assert_eq!(Function::from_name(function.name()), Some(function));
        assert!((1..=4).contains(&function.arity()));
    }
}

/// This also shows that no mix of extreme arguments hangs or panics.
#[test]
fn probabilities_stay_in_range_at_every_mix_of_extremes() {
    use Function::*;
    for &function in Function::ALL {
        for case in 0..1 << (4 * function.arity()) {
            let args = [0, 4, 8, 12].map(|shift| EDGES[case >> shift & 15]);
            let value = function.scalar(&args);
            let in_range = match function {
                _ if function.is_predicate() => value == 0.0 || value == 1.0,
                _ if value.is_nan() => true,
                Gammainc | Gammaincc | Betainc | Betaincc | BetabinomialCdf | HypergeometricCdf => {
                    (0.0..=1.0).contains(&value)
                }
                LogNormalInterval => value <= 0.0,
                _ => !function.name().ends_with("logpmf") || value < 1e-12,
            };
            assert!(in_range, "{function:?}{args:?} = {value}");
        }
    }
}

/// A block of usual arguments takes a shorter formula than a single value does.
#[test]
fn shorter_formulas_change_no_bit() {
    let spread =
        |low: f64, high: f64| Block(std::array::from_fn(|lane| low + (high - low) * lane as f64 / 255.0));
    let powers_of_ten = |low, high| Block(spread(low, high).map(|power| 10f64.powf(power)));
    let cases = [
        (Function::Exp, vec![spread(-700.0, 700.0)]),
        (Function::Exp, vec![spread(-1.0, 1.0)]),
        (Function::Log, vec![powers_of_ten(-299.0, 308.0)]),
        (Function::Log, vec![spread(0.5, 1.5)]),
        (Function::Pow, vec![powers_of_ten(-29.9, 29.9), spread(-10.0, 10.0)]),
        (Function::Pow, vec![spread(1.0, 256.0), spread(0.0, 255.0 / 32.0)]),
    ];
    for (function, blocks) in cases {
        let (args, mut out): (Vec<_>, _) = (blocks.iter().map(Arg::Each).collect(), Block::default());
        function.block(&args, LANES, &mut out);
        for lane in 0..LANES {
            let x: Vec<f64> = args.iter().map(|arg| arg.at(lane)).collect();
            assert!(same(out[lane], function.scalar(&x)), "{function:?}{x:?}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn blocks_agree_with_scalars(values in prop::collection::vec(number(), 4 * 64), shared: [bool; 4]) {
        let blocks = [0, 1, 2, 3].map(|k| Block(std::array::from_fn(|lane| values[64 * k + lane % 64])));
        let args = [0, 1, 2, 3].map(|k| if shared[k] { Arg::Shared(blocks[k][0]) } else { Arg::Each(&blocks[k]) });
        for &function in Function::ALL {
            let mut out = Block([-7.0; LANES]);
            function.block(&args[..function.arity()], 64, &mut out);
            for lane in 0..64 {
                let x = args.map(|arg| arg.at(lane));
                prop_assert!(same(out[lane], function.scalar(&x)), "{function:?}{x:?}");
            }
            prop_assert_eq!(out[64], -7.0);
        }
    }
}
