//! Small dense matrices. Decompositions are faer's, behind plain functions so that it is compiled once.

use faer::MatRef;
use std::ops::{Index, IndexMut};

/// A matrix stored by rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    rows: usize,
    cols: usize,
    values: Vec<f64>,
}

/// Values in descending order, and a vector for each in the matching column.
pub struct Spectrum {
    pub values: Vec<f64>,
    pub vectors: Matrix,
}

/// Why a square matrix is no covariance.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum NotCovariance {
    #[error("has an entry that is not finite")]
    NotFinite,
    #[error("is not symmetric: entry [{0}, {1}] differs from entry [{1}, {0}]")]
    Asymmetric(usize, usize),
    #[error("is not positive semi-definite: it gives some combination of the variables a negative variance")]
    Indefinite,
}

/// How far rounding may take a correlation matrix from symmetry, or its eigenvalues below 0.
const COVARIANCE_SLACK: f64 = 1e-8;

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[inline(always)]
pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

/// `out += factor * x`
#[inline(always)]
pub fn add_scaled(out: &mut [f64], factor: f64, x: &[f64]) {
    for (out, x) in out.iter_mut().zip(x) {
        *out += factor * x;
    }
}

/// `1 / x`, or 0 for a variable with no spread.
pub fn reciprocal_or_zero(x: f64) -> f64 {
    if x > 0.0 { 1.0 / x } else { 0.0 }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.values[i * self.cols + j]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.values[i * self.cols + j]
    }
}

impl Matrix {
    pub fn from_rows(rows: usize, cols: usize, values: Vec<f64>) -> Self {
        assert_eq!(values.len(), rows * cols);
        Self { rows, cols, values }
    }

    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        Self::from_rows(rows, cols, (0..rows * cols).map(|k| entry(k / cols, k % cols)).collect())
    }

    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self::from_rows(rows, cols, vec![0.0; rows * cols])
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    /// Becomes a matrix of zeros, in the same allocation.
    pub fn reset(&mut self, rows: usize, cols: usize) {
        (self.rows, self.cols) = (rows, cols);
        self.values.clear();
        self.values.resize(rows * cols, 0.0);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.cols..][..self.cols]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.values[i * self.cols..][..self.cols]
    }

    pub fn is_finite(&self) -> bool {
        self.values.iter().all(|x| x.is_finite())
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |i, j| self[(j, i)])
    }

    pub fn select_rows(&self, rows: &[usize]) -> Self {
        Self::from_fn(rows.len(), self.cols, |i, j| self[(rows[i], j)])
    }

    /// The columns of `self`, followed by those of `other`.
    pub fn beside(&self, other: &Self) -> Self {
        let values = (0..self.rows).flat_map(|i| self.row(i).iter().chain(other.row(i))).copied().collect();
        Self::from_rows(self.rows, self.cols + other.cols, values)
    }

    /// The rows of `self`, followed by those of `other`.
    pub fn above(&self, other: &Self) -> Self {
        Self::from_rows(self.rows + other.rows, self.cols, [self.values(), other.values()].concat())
    }

    pub fn times(&self, other: &Self) -> Self {
        assert_eq!(self.cols, other.rows);
        let mut product = Self::zeros(self.rows, other.cols);
        for i in 0..self.rows {
            for k in 0..self.cols {
                add_scaled(product.row_mut(i), self[(i, k)], other.row(k));
            }
        }
        product
    }

    pub fn times_vector(&self, x: &[f64]) -> Vec<f64> {
        (0..self.rows).map(|i| dot(self.row(i), x)).collect()
    }

    /// `self * self'`: the covariance of which this is a root.
    pub fn gram(&self) -> Self {
        Self::from_fn(self.rows, self.rows, |i, j| dot(self.row(i), self.row(j)))
    }

    /// Replaces `x` by the solution of `L solution = x`, for the lower triangle `L` of the first `x.len()` rows.
    pub fn solve_lower(&self, x: &mut [f64]) {
        for i in 0..x.len() {
            x[i] = (x[i] - dot(&self.row(i)[..i], x)) / self[(i, i)];
        }
    }

    /// The same for `L' solution = x`.
    pub fn solve_lower_transposed(&self, x: &mut [f64]) {
        for i in (0..x.len()).rev() {
            x[i] /= self[(i, i)];
            let factor = -x[i];
            add_scaled(&mut x[..i], factor, self.row(i));
        }
    }

    /// The lower triangular root of a symmetric matrix, if it is positive definite.
    ///
    /// Filters call this in their inner loops on a few rows, where a plain loop beats a blocked routine.
    pub fn cholesky(&self) -> Option<Self> {
        let mut root = Self::zeros(self.rows, self.rows);
        let mut row = Vec::with_capacity(self.rows);
        for i in 0..self.rows {
            row.clear();
            row.extend_from_slice(&self.row(i)[..i]);
            root.solve_lower(&mut row);
            let variance = self[(i, i)] - dot(&row, &row);
            if !(variance.is_finite() && variance > self.rounding() * self[(i, i)]) {
                return None;
            }
            row.push(variance.sqrt());
            root.row_mut(i)[..=i].copy_from_slice(&row);
        }
        Some(root)
    }

    /// The spectrum of a symmetric matrix, if it is finite.
    pub fn symmetric_eigen(&self) -> Option<Spectrum> {
        if self.rows <= 1 {
            let spectrum = Spectrum { values: self.values.clone(), vectors: Self::identity(self.rows) };
            return self.is_finite().then_some(spectrum);
        }
        let eigen = self.view()?.self_adjoint_eigen(faer::Side::Lower).ok()?;
        let last = self.rows - 1;
        Some(Spectrum {
            values: (0..self.rows).map(|k| eigen.S()[last - k]).collect(),
            vectors: Self::from_fn(self.rows, self.rows, |i, k| eigen.U()[(i, last - k)]),
        })
    }

    /// The singular values, as many as the shorter side has entries, and their left vectors, if the matrix is
    /// finite and not empty.
    pub fn svd(&self) -> Option<Spectrum> {
        let svd = self.view()?.thin_svd().ok()?;
        let count = self.rows.min(self.cols);
        let values = (0..count).map(|k| svd.S()[k]).collect();
        Some(Spectrum { values, vectors: Self::from_fn(self.rows, count, |i, k| svd.U()[(i, k)]) })
    }

    /// The roots of the diagonal, and the matrix divided by them on both sides.
    pub fn correlation(&self) -> (Vec<f64>, Self) {
        let sd: Vec<f64> = (0..self.rows).map(|i| self[(i, i)].max(0.0).sqrt()).collect();
        let scale: Vec<f64> = sd.iter().map(|&sd| reciprocal_or_zero(sd)).collect();
        (sd, Self::from_fn(self.rows, self.rows, |i, j| self[(i, j)] * scale[i] * scale[j]))
    }

    /// A square `L` with `L L' = self`, for a covariance of any rank whose variables have any units.
    pub fn covariance_root(&self) -> Result<Self, NotCovariance> {
        if !self.is_finite() {
            return Err(NotCovariance::NotFinite);
        }
        let (sd, correlation) = self.correlation();
        for i in 0..self.rows {
            if sd[i] == 0.0 && self.row(i).iter().any(|&x| x != 0.0) {
                return Err(NotCovariance::Indefinite);
            }
            let differs = |&j: &usize| (self[(i, j)] - self[(j, i)]).abs() > COVARIANCE_SLACK * sd[i] * sd[j];
            if let Some(j) = (i + 1..self.rows).find(differs) {
                return Err(NotCovariance::Asymmetric(i, j));
            }
        }
        // A small pivot may be the rounding error of a singular matrix, which only the spectrum can tell.
        let well_conditioned = |root: &Self| (0..self.rows).all(|i| root[(i, i)] > 1e-2 * sd[i]);
        if let Some(root) = self.cholesky().filter(well_conditioned) {
            return Ok(root);
        }
        let Spectrum { values, vectors } = correlation.symmetric_eigen().ok_or(NotCovariance::Indefinite)?;
        if values.iter().any(|&value| value < -COVARIANCE_SLACK) {
            return Err(NotCovariance::Indefinite);
        }
        let root_of = |value: f64| if value > self.rounding() * values[0] { value.sqrt() } else { 0.0 };
        Ok(Self::from_fn(self.rows, self.rows, |i, k| sd[i] * vectors[(i, k)] * root_of(values[k])))
    }

    /// Multiplies on the right by an orthogonal matrix, so that the first `count` rows are lower
    /// triangular with no negative diagonal entry. `self * self'` is unchanged.
    pub fn triangularize(&mut self, count: usize) {
        for k in 0..count.min(self.cols) {
            let (done, below) = self.values.split_at_mut((k + 1) * self.cols);
            let pivot = &mut done[k * self.cols + k..];
            let length = norm(pivot);
            if length > 0.0 {
                // A Householder reflection, of the sign that avoids cancellation.
                let sign = 1.0f64.copysign(pivot[0]);
                pivot[0] += sign * length;
                let scale = -1.0 / (length * pivot[0].abs());
                for row in below.chunks_exact_mut(self.cols) {
                    let row = &mut row[k..];
                    add_scaled(row, scale * dot(row, pivot), pivot);
                    row[0] *= -sign;
                }
            }
            pivot.fill(0.0);
            pivot[0] = length;
        }
    }

    /// The relative size of the rounding errors in a decomposition.
    fn rounding(&self) -> f64 {
        4.0 * f64::EPSILON * self.rows.max(self.cols) as f64
    }

    fn view(&self) -> Option<MatRef<'_, f64>> {
        (self.is_finite() && !self.values.is_empty())
            .then(|| MatRef::from_row_major_slice(&self.values, self.rows, self.cols))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn matrices() -> impl Strategy<Value = Matrix> {
        (1..7usize, 1..7usize).prop_flat_map(|(rows, cols)| {
            prop::collection::vec(-3.0..3.0, rows * cols).prop_map(move |x| Matrix::from_rows(rows, cols, x))
        })
    }

    fn close(a: &[f64], b: &[f64]) -> bool {
        a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-10)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_root_of_any_rank_and_units_gives_back_the_covariance(m in matrices()) {
            let unit = |i: usize| 1e4f64.powi(i as i32 - 3);
            let scaled = Matrix::from_fn(m.rows, m.cols, |i, j| m[(i, j)] * unit(i));
            let found = scaled.gram().covariance_root().unwrap().gram();
            let unscaled = Matrix::from_fn(m.rows, m.rows, |i, j| found[(i, j)] / unit(i) / unit(j));
            prop_assert!(close(unscaled.values(), m.gram().values()));
        }

        #[test]
        fn triangularizing_keeps_the_covariance(m in matrices()) {
            let mut lower = m.clone();
            lower.triangularize(m.rows);
            prop_assert!(close(lower.gram().values(), m.gram().values()));
            prop_assert!((0..m.rows).all(|i| (i + 1..m.cols).all(|j| lower[(i, j)] == 0.0)));
        }

        #[test]
        fn squared_singular_values_are_the_eigenvalues(m in matrices()) {
            let squares: Vec<f64> = m.svd().unwrap().values.iter().map(|x| x * x).collect();
            prop_assert!(close(&squares, &m.gram().symmetric_eigen().unwrap().values[..squares.len()]));
        }
    }

    #[test]
    fn what_is_no_covariance_is_refused() {
        let root = |x: [f64; 4]| Matrix::from_rows(2, 2, x.to_vec()).covariance_root();
        assert_eq!(root([1.0, 0.5, 0.4, 1.0]), Err(NotCovariance::Asymmetric(0, 1)));
        assert_eq!(root([1.0, 2.0, 2.0, 1.0]), Err(NotCovariance::Indefinite));
        assert_eq!(root([1e9, 0.0, 0.0, -1e-9]), Err(NotCovariance::Indefinite));
        assert_eq!(root([1.0, 0.0, 0.0, f64::NAN]), Err(NotCovariance::NotFinite));
    }
}
