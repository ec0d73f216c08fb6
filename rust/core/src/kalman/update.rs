//! Conditioning a Gaussian on some of its components, by orthogonal transformations of a root of its
//! covariance. No covariance is ever subtracted from another, so none can lose its definiteness.

use super::linalg::{Matrix, dot, norm, reciprocal_or_zero};
use std::f64::consts::{E, TAU};

/// A root of the joint covariance of the observed components (its first rows) and the hidden ones.
///
/// Once factored it reads `[S 0 0; K L 0]`: `S` is a root of the observations' covariance, `K` is the gain
/// on the whitened innovation, and `L` is a root of the hidden components' conditional covariance.
#[derive(Clone, Default)]
pub struct JointRoot {
    pub rows: Matrix,
    /// The number of independent observed components.
    pub rank: usize,
    /// Where that is not all of them, the orthonormal combinations that stand in for them.
    reduction: Option<Reduction>,
    log_normalizer: f64,
}

#[derive(Clone)]
struct Reduction {
    basis: Matrix,
    /// How far each component may plausibly lie from the span of the basis.
    slack: Vec<f64>,
}

impl JointRoot {
    /// Factors `rows`, of which the first `observed` are observed and the next `hidden` are wanted in
    /// triangular form. Given `tol`, directions are dropped where the observations' correlation matrix has an
    /// eigenvalue of at most `tol` times its largest.
    pub fn factor(&mut self, observed: usize, hidden: usize, tol: Option<f64>) {
        (self.rank, self.reduction) = (observed, None);
        self.rows.triangularize(observed + hidden);
        if let Some(reduction) = tol.and_then(|tol| self.find_reduction(tol)) {
            self.rank = reduction.basis.rows();
            let kept = reduction.basis.times(&self.rows.select_rows(&Vec::from_iter(0..observed)));
            self.rows = kept.above(&self.rows.select_rows(&Vec::from_iter(observed..self.rows.rows())));
            self.rows.triangularize(self.rank + hidden);
            self.reduction = Some(reduction);
        }
        let log_determinant: f64 = (0..self.rank).map(|i| libm::log(self.rows[(i, i)])).sum();
        self.log_normalizer = -log_determinant - 0.5 * self.rank as f64 * libm::log(TAU);
    }

    fn find_reduction(&self, tol: f64) -> Option<Reduction> {
        let count = self.rank;
        let sd = |i: usize| norm(self.rows.row(i));
        // A correlation matrix's least eigenvalue exceeds its determinant over e, and none exceeds its size.
        let root_determinant: f64 = (0..count).map(|i| self.rows[(i, i)] / sd(i)).product();
        if root_determinant * root_determinant > tol * E * count as f64 {
            return None;
        }
        let root = Matrix::from_fn(count, count, |i, j| self.rows[(i, j)]);
        let scaled = Matrix::from_fn(count, count, |i, j| root[(i, j)] * reciprocal_or_zero(sd(i)));
        let values = scaled.svd()?.values;
        let rank = values.iter().filter(|&&value| value > tol.sqrt() * values[0]).count();
        if rank == count {
            return None;
        }
        let vectors = root.svd()?.vectors;
        Some(Reduction {
            basis: Matrix::from_fn(rank, count, |k, i| vectors[(i, k)]),
            slack: (0..count).map(|i| 10.0 * (tol * count as f64).sqrt() * sd(i)).collect(),
        })
    }

    /// Whether `innovation` has a part to which the covariance gives no chance, beyond the rounding of `data`.
    pub fn rules_out(&self, innovation: &[f64], data: impl Iterator<Item = f64>) -> bool {
        self.reduction.as_ref().is_some_and(|Reduction { basis, slack }| {
            let allowed = basis.transposed().times_vector(&basis.times_vector(innovation));
            data.enumerate().any(|(i, y)| (innovation[i] - allowed[i]).abs() > slack[i] + 1e-8 * y.abs())
        })
    }

    /// Turns an innovation into `rank` independent standard scores, and returns its log density.
    pub fn whiten(&self, innovation: &mut Vec<f64>) -> f64 {
        if let Some(reduction) = &self.reduction {
            *innovation = reduction.basis.times_vector(innovation);
        }
        self.rows.solve_lower(innovation);
        self.log_normalizer - 0.5 * dot(innovation, innovation)
    }

    /// The row of hidden component `i`, which starts with its gain.
    pub fn hidden_row(&self, i: usize) -> &[f64] {
        self.rows.row(self.rank + i)
    }
}
