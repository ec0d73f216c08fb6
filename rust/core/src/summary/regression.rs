//! Least squares by modified Gram-Schmidt, a column at a time.
//!
//! A probe solves one tiny problem for each simulation, so this reuses its memory. It also tells which column
//! depends on which others, which is what an error about collinear probes must say.

/// A column is dependent if less than this share of its length is new.
pub const TOLERANCE: f64 = 1e-10;

/// Adds `f(a[i], b[i])` in an order that does not depend on the CPU. Suits short series.
#[inline(always)]
pub fn sum_pairs(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) -> f64 {
    let len = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..len].as_chunks::<8>(), b[..len].as_chunks::<8>());
    let mut p = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        for i in 0..8 {
            p[i] += f(a[i], b[i]);
        }
    }
    let total = ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]));
    a_rest.iter().zip(b_rest).fold(total, |total, (&a, &b)| total + f(a, b))
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_pairs(a, b, |a, b| a * b)
}

/// Exact for a constant series, since it adds the differences from the first value.
pub fn mean(x: &[f64]) -> f64 {
    let origin = x.first().copied().filter(|first| first.is_finite()).unwrap_or(0.0);
    origin + sum_pairs(x, x, |x, _| x - origin) / x.len() as f64
}

pub fn centre(x: &mut [f64]) {
    let mean = mean(x);
    x.iter_mut().for_each(|x| *x -= mean);
}

/// The QR factorisation of the columns given so far.
#[derive(Clone, Debug, Default)]
pub struct Regression {
    rows: usize,
    columns: usize,
    /// Which columns were independent of those before them.
    kept: Vec<usize>,
    /// Q, a column after another.
    basis: Vec<f64>,
    /// R, a column after another: column `k` has `k + 1` entries.
    triangle: Vec<f64>,
    /// For each dependent column, coefficients that combine the columns up to it to zero.
    null_space: Vec<Vec<f64>>,
}

impl Regression {
    pub fn new(rows: usize) -> Self {
        Self { rows, ..Self::default() }
    }

    pub fn reset(&mut self, rows: usize) {
        (self.rows, self.columns) = (rows, 0);
        self.kept.clear();
        self.basis.clear();
        self.triangle.clear();
        self.null_space.clear();
    }

    /// Adds a column of `rows` values, and says whether more than `tolerance` of it was new.
    pub fn push(&mut self, column: impl IntoIterator<Item = f64>, tolerance: f64) -> bool {
        let (rank, packed) = (self.kept.len(), self.triangle.len());
        self.basis.extend(column);
        self.triangle.resize(packed + rank, 0.0);
        let (basis, new) = self.basis.split_at_mut(rank * self.rows);
        let length = dot(new, new).sqrt();
        project(basis, new, &mut self.triangle[packed..]);
        let left = dot(new, new).sqrt();
        self.columns += 1;
        if left <= tolerance * length && length.is_finite() {
            let mut combination = self.triangle.split_off(packed);
            self.basis.truncate(rank * self.rows);
            combination.resize(self.columns, 0.0);
            self.back_substitute(&mut combination);
            combination[self.columns - 1] = -1.0;
            self.null_space.push(combination);
            return false;
        }
        // An overflow must spoil the solution, not pass for a column of zeros.
        let factor = if length.is_finite() { 1.0 / left } else { f64::NAN };
        new.iter_mut().for_each(|x| *x *= factor);
        self.triangle.push(left);
        self.kept.push(self.columns - 1);
        true
    }

    /// The combination that showed the latest dependent column to be so.
    pub fn last_dependence(&self) -> &[f64] {
        self.null_space.last().map_or(&[], Vec::as_slice)
    }

    pub fn basis(&self) -> impl Iterator<Item = &[f64]> {
        self.basis.chunks_exact(self.rows.max(1))
    }

    /// Writes the shortest least-squares solution to `coefficients`, and leaves the residuals in `response`.
    pub fn solve(&self, response: &mut [f64], coefficients: &mut [f64]) {
        project(&self.basis, response, coefficients);
        self.back_substitute(coefficients);
        if !self.null_space.is_empty() {
            let mut null = Self::new(self.columns);
            for vector in &self.null_space {
                null.push(vector.iter().copied().chain(std::iter::repeat(0.0)).take(self.columns), 0.0);
            }
            project(&null.basis, coefficients, &mut vec![0.0; null.kept.len()]);
        }
    }

    /// The log density at `x` of the centred normal with covariance `X'X / divisor`. X must have full rank.
    pub fn normal_log_density(&self, divisor: f64, x: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for k in 0..x.len() {
            let column = self.column(k);
            x[k] = (x[k] - dot(&column[..k], &x[..k])) / column[k];
            total -= 0.5 * divisor * x[k] * x[k] + libm::log(column[k]);
        }
        total + 0.5 * x.len() as f64 * libm::log(divisor / std::f64::consts::TAU)
    }

    fn column(&self, k: usize) -> &[f64] {
        &self.triangle[k * (k + 1) / 2..][..=k]
    }

    /// Turns coordinates in the basis into a coefficient for each column, 0 for the dependent ones.
    fn back_substitute(&self, x: &mut [f64]) {
        x[self.kept.len()..].fill(0.0);
        for k in (0..self.kept.len()).rev() {
            let column = self.column(k);
            let coefficient = std::mem::take(&mut x[k]) / column[k];
            for i in 0..k {
                x[i] -= coefficient * column[i];
            }
            x[self.kept[k]] = coefficient;
        }
    }
}

/// Takes from `x` its part along each vector of `basis`, and records how much that was.
fn project(basis: &[f64], x: &mut [f64], coordinates: &mut [f64]) {
    for (direction, coordinate) in basis.chunks_exact(x.len().max(1)).zip(coordinates) {
        let along = dot(direction, x);
        x.iter_mut().zip(direction).for_each(|(x, d)| *x -= along * d);
        *coordinate = along;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]
        #[test]
        fn a_repeated_column_shares_its_coefficient(x in prop::collection::vec(-9.0..9.0f64, 36)) {
            let (a, b, y) = (&x[..12], &x[12..24], &x[24..]);
            let mut regression = Regression::new(12);
            let new = [a, a, b].map(|column| regression.push(column.iter().copied(), TOLERANCE));
            prop_assert_eq!(new, [true, false, true]);
            let (mut residuals, mut c) = (y.to_vec(), [0.0; 3]);
            regression.solve(&mut residuals, &mut c);
            prop_assert!((c[0] - c[1]).abs() < 1e-12);
            prop_assert!(dot(a, &residuals).abs() + dot(b, &residuals).abs() < 1e-10);
            for i in 0..12 {
                prop_assert!(((c[0] + c[1]) * a[i] + c[2] * b[i] + residuals[i] - y[i]).abs() < 1e-10);
            }
        }
    }
}
