//! What the ensemble filters make of an observation, from the moments of the ensemble.
//!
//! The moments are of the observed components' expectations, followed by the states.

use super::columns::Moments;
use super::linalg::{Matrix, Spectrum, dot, reciprocal_or_zero};
use super::update::JointRoot;

/// A direction with less than this share of the largest variance, in standard units, is outside the ensemble.
const SPAN_TOL: f64 = 1e-12;
/// A state whose spread is below this share of its size is a constant, but for rounding.
const CONSTANT_TOL: f64 = 1e-14;

/// An update of the ensemble, in which each member gains `shift + gain * v` for a vector `v` of its own.
pub struct Analysis {
    pub cond_loglik: f64,
    pub shift: Vec<f64>,
    pub gain: Matrix,
    /// `v` is this times the member's inputs.
    pub project: Matrix,
}

impl Analysis {
    /// The ensemble Kalman filter (Burgers et al. 1998). A member's inputs are its expectations less their
    /// mean, and then as many standard normal draws. `moments` has covariances against the expectations.
    /// None if the numbers break down.
    pub fn perturbed(moments: &Moments, noise_root: &Matrix, innovation: &[f64]) -> Option<Self> {
        let observed = innovation.len();
        let spread = Matrix::from_fn(observed, observed, |i, j| moments.covariance[(i, j)]);
        let mut joint = JointRoot::default();
        joint.rows = noise_root.beside(&spread.covariance_root().ok()?);
        joint.factor(observed, 0, None);
        let cond_loglik = joint.whiten(&mut innovation.to_vec());

        let mut gain = moments.covariance.select_rows(&Vec::from_iter(observed..moments.mean.len()));
        for i in 0..gain.rows() {
            joint.rows.solve_lower(gain.row_mut(i));
            joint.rows.solve_lower_transposed(gain.row_mut(i));
        }
        let project = Matrix::from_fn(observed, observed, |i, j| -f64::from(i == j)).beside(noise_root);
        Self { cond_loglik, shift: gain.times_vector(innovation), gain, project }.if_finite()
    }

    /// The adjustment filter (Anderson 2001), which gives the ensemble the Kalman filter's moments with no
    /// rotation. A member's inputs are its states less their mean. `moments` has all covariances, and
    /// `noise_root` is lower triangular. None if the numbers break down.
    pub fn adjusted(moments: &Moments, noise_root: &Matrix, innovation: &[f64]) -> Option<Self> {
        let (observed, states) = (innovation.len(), moments.mean.len() - innovation.len());
        let Span { root, inverse } = Span::new(moments, observed)?;
        let rank = root.cols();
        // The regression of the expectations on the ensemble's standard coordinates.
        let slopes =
            inverse.times(&Matrix::from_fn(states, observed, |i, j| moments.covariance[(observed + i, j)]));

        let mut joint = JointRoot::default();
        let of_states = Matrix::zeros(states, observed).beside(&root);
        joint.rows = noise_root.beside(&slopes.transposed()).above(&of_states);
        joint.factor(observed, 0, None);
        let mut scores = innovation.to_vec();
        let cond_loglik = joint.whiten(&mut scores);
        let shift = (0..states).map(|i| dot(joint.hidden_row(i), &scores)).collect();

        let mut whitened = slopes;
        (0..rank).for_each(|k| noise_root.solve_lower(whitened.row_mut(k)));
        let (project, gain) = if rank == 0 {
            (inverse, root)
        } else {
            let Spectrum { values, vectors } = whitened.svd()?;
            let shrink = |i, k: usize| vectors[(i, k)] * (1.0 / libm::hypot(1.0, values[k]) - 1.0);
            (vectors.transposed().times(&inverse), root.times(&Matrix::from_fn(rank, values.len(), shrink)))
        };
        Self { cond_loglik, shift, gain, project }.if_finite()
    }

    fn if_finite(self) -> Option<Self> {
        (self.cond_loglik.is_finite() && self.gain.is_finite() && self.project.is_finite()).then_some(self)
    }
}

/// A root of the states' covariance with a column for each direction in which the members differ.
struct Span {
    root: Matrix,
    /// A left inverse of `root`.
    inverse: Matrix,
}

impl Span {
    fn new(moments: &Moments, first: usize) -> Option<Self> {
        let states = moments.mean.len() - first;
        let varies = |i: usize| moments.variance[i].sqrt() > CONSTANT_TOL * moments.mean[i].abs();
        let covariance = |i, j| if varies(i) && varies(j) { moments.covariance[(i, j)] } else { 0.0 };
        let (sd, correlation) =
            Matrix::from_fn(states, states, |i, j| covariance(first + i, first + j)).correlation();
        let Spectrum { values, vectors } = correlation.symmetric_eigen()?;
        let rank = values.iter().filter(|&&value| value > SPAN_TOL * values[0]).count();
        Some(Self {
            root: Matrix::from_fn(states, rank, |i, k| sd[i] * vectors[(i, k)] * values[k].sqrt()),
            inverse: Matrix::from_fn(rank, states, |k, i| {
                reciprocal_or_zero(sd[i]) * vectors[(i, k)] / values[k].sqrt()
            }),
        })
    }
}
