//! The passes against sums and maxima over all paths, on chains with entries of wildly different sizes.

use super::band::{Band, Row};
use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

struct Dense {
    grid: Grid,
    control: Control,
    times: Vec<f64>,
    steps: usize,
    /// Logs, row by row.
    moves: Vec<f64>,
    densities: Vec<f64>,
    memory: usize,
}

fn log_sum(terms: impl Iterator<Item = f64>) -> f64 {
    terms.fold(f64::NEG_INFINITY, |a, b| a.max(b) + (-(a - b).abs()).exp().ln_1p())
}

impl Dense {
    fn new(cells: usize, steps: usize, mut moves: Vec<f64>, densities: Vec<f64>) -> Self {
        for row in moves.chunks_mut(cells) {
            let sum = log_sum(row.iter().copied());
            row.iter_mut().for_each(|entry| *entry -= sum);
        }
        let axes = vec![Axis { lower: -0.5, width: 1.0, cells, integer: true }];
        let times = (0..densities.len() / cells).map(|n| n as f64).collect();
        let (grid, control) = (Grid { axes, names: vec!["x".into()] }, Control::new(1, None));
        Self { grid, control, times, steps, moves, densities, memory: usize::MAX }
    }

    fn interval(&self, from: usize, to: usize) -> f64 {
        let cells = self.grid.cells();
        let through =
            (0..cells).map(|middle| self.moves[from * cells + middle] + self.moves[middle * cells + to]);
        if self.steps == 1 { self.moves[from * cells + to] } else { log_sum(through) }
    }

    /// Every path over three times, with its log joint density.
    fn all_paths(&self) -> Vec<([usize; 3], f64)> {
        let m = self.grid.cells();
        let paths = (0..m * m * m).map(|index| [index / (m * m), index / m % m, index % m]);
        let seen = |path: [usize; 3]| (0..3).map(|n| self.densities[n * m + path[n]]).sum::<f64>();
        paths
            .map(|path| {
                (path, seen(path) + self.interval(path[0], path[1]) + self.interval(path[1], path[2]))
            })
            .collect()
    }
}

impl Chain for Dense {
    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn control(&self) -> &Control {
        &self.control
    }

    fn memory(&self) -> usize {
        self.memory
    }

    fn times(&self) -> &[f64] {
        &self.times
    }

    fn initial(&mut self, weights: &mut [f64]) -> Result<f64> {
        weights.fill(0.0);
        Ok(1.0)
    }

    fn steps(&self, n: usize) -> Result<usize> {
        Ok(if n == 0 { 0 } else { self.steps })
    }

    fn select(&mut self, _: usize, _: usize, _: &mut Vec<u64>) -> Result<()> {
        Ok(())
    }

    fn row(&mut self, cell: usize, band: Band, row: &mut Row) -> Result<()> {
        row.set_dense(&self.moves[cell * self.grid.cells()..][..self.grid.cells()], band);
        Ok(())
    }

    fn emission(&mut self, n: usize, densities: &mut [f64]) -> Result<bool> {
        densities.copy_from_slice(&self.densities[n * densities.len()..][..densities.len()]);
        Ok(true)
    }
}

fn chains() -> impl Strategy<Value = Dense> {
    let sizes = (2_usize..20, 1_usize..3, prop::sample::select(vec![3.0, 80.0, 400.0, 5000.0]));
    sizes.prop_flat_map(|(cells, steps, range)| {
        let logs = |len| prop::collection::vec(-range..0.0, len);
        (logs(cells * cells), logs(3 * cells)).prop_map(move |(mut moves, mut densities)| {
            // A narrow band about the diagonal, and one cell that each observation points to.
            (0..cells).for_each(|cell| moves[cell * cells + cell] = range / 2.0);
            (0..3).for_each(|n| densities[n * cells + n * 9 % cells] = range / 2.0);
            Dense::new(cells, steps, moves, densities)
        })
    })
}

impl std::fmt::Debug for Dense {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{} steps, moves {:?}, densities {:?}", self.steps, self.moves, self.densities)
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), cases: 120, failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_band_never_changes_the_answer(mut chain in chains()) {
        let (paths, cells) = (chain.all_paths(), chain.grid.cells());
        let exact = log_sum(paths.iter().map(|path| path.1));
        let found = likelihood(&mut chain, &mut [], None).unwrap();
        prop_assert!((found.loglik - exact).abs() < 1e-9, "{found:?} against {exact}");

        let mut expected = vec![0.0; 3 * cells];
        for (path, joint) in &paths {
            (0..3).for_each(|n| expected[n * cells + path[n]] += (joint - exact).exp());
        }
        let smoothed = distributions(&mut chain, found.depth, Given::All).unwrap();
        prop_assert!(smoothed.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-9));

        let best = paths.iter().map(|path| path.1).fold(f64::NEG_INFINITY, f64::max);
        let (path, joint) = viterbi(&mut chain, found.depth).unwrap();
        prop_assert!((joint - best).abs() < 1e-9);
        prop_assert!((paths[(path[0] * cells + path[1]) * cells + path[2]].1 - best).abs() < 1e-9);
    }
}

#[test]
fn a_band_too_large_for_memory_is_refused() {
    let mut chain = Dense::new(16, 1, vec![0.0; 256], vec![0.0; 48]);
    chain.memory = 1000;
    assert!(
        matches!(likelihood(&mut chain, &mut [], None), Err(Error::Invalid(text)) if text.contains("16 cells"))
    );
}
