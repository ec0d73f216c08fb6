//! The Kalman filter and smoother, in square-root form.
//!
//! The state is held as `mean + root * z`, with `z` standard normal given the data so far. Each step is an
//! orthogonal change of variables, so the smoother needs only to undo those changes. It inverts nothing, and
//! so serves singular covariances as well as any others.

use super::Breakdown;
use super::linalg::{Matrix, add_scaled, dot, norm};
use super::update::JointRoot;

/// The default `tol`, where the observations have no noise in some direction.
const EXACT_OBSERVATION_TOL: f64 = 1e-12;
/// A spread that is this small a share of the terms that formed it is only their rounding error.
const CANCELLED: f64 = 1e-13;
/// A root that has converged still wanders by a few roundings, which are below this share of it.
const SETTLED: f64 = 64.0 * f64::EPSILON;

/// `X = transition * X + noise`, and `Y = observation * X + noise`. Every root is square.
pub struct LinearModel {
    pub initial_mean: Vec<f64>,
    pub initial_root: Matrix,
    pub transition: Matrix,
    pub process_root: Matrix,
    pub observation: Matrix,
    pub measurement_root: Matrix,
}

/// What an observation added.
pub struct Evidence {
    pub cond_loglik: f64,
    /// The data lay partly in a direction with no variance, and that part was ignored.
    pub ruled_out: bool,
}

pub struct KalmanFilter<'a> {
    model: &'a LinearModel,
    tol: Option<f64>,
    /// Whether `joint` ends with the rows that the smoother needs.
    smoothing: bool,
    pub pred_mean: Vec<f64>,
    /// Has more columns than rows.
    pub pred_root: Matrix,
    pub mean: Vec<f64>,
    pub root: Matrix,
    joint: JointRoot,
    observed: Vec<usize>,
    scores: Vec<f64>,
    /// The last step left the covariance as it was, so its work serves again while the same components are seen.
    settled: bool,
}

impl<'a> KalmanFilter<'a> {
    /// With no `tol`, directions are dropped only where the measurement noise is singular.
    pub fn new(model: &'a LinearModel, tol: Option<f64>, smoothing: bool) -> Self {
        let noise = model.measurement_root.transposed();
        let singular = (0..noise.rows()).any(|k| norm(noise.row(k)) == 0.0);
        Self {
            model,
            tol: tol.or(singular.then_some(EXACT_OBSERVATION_TOL)),
            smoothing,
            pred_mean: model.initial_mean.clone(),
            pred_root: Matrix::default(),
            mean: model.initial_mean.clone(),
            root: model.initial_root.clone(),
            joint: JointRoot::default(),
            observed: Vec::new(),
            scores: Vec::new(),
            settled: false,
        }
    }

    /// The number of states and observables.
    pub fn size(&self) -> usize {
        self.mean.len() + self.model.observation.rows()
    }

    /// Takes one step, and updates on the components of `y` that are not NaN.
    pub fn step(&mut self, y: &[f64]) -> Result<Evidence, Breakdown> {
        let model = self.model;
        let present = (0..y.len()).filter(|&i| !y[i].is_nan());
        if !(self.settled && present.clone().eq(self.observed.iter().copied())) {
            self.observed.clear();
            self.observed.extend(present);
            self.update_covariance()?;
        }
        for i in 0..self.mean.len() {
            self.pred_mean[i] = dot(model.transition.row(i), &self.mean);
        }
        self.scores.clear();
        let innovation = |&i: &usize| y[i] - dot(model.observation.row(i), &self.pred_mean);
        self.scores.extend(self.observed.iter().map(innovation));
        let ruled_out = self.joint.rules_out(&self.scores, self.observed.iter().map(|&i| y[i]));
        let cond_loglik = self.joint.whiten(&mut self.scores);
        for i in 0..self.mean.len() {
            self.mean[i] = self.pred_mean[i] + dot(self.joint.hidden_row(i), &self.scores);
        }
        if !(cond_loglik.is_finite() && self.mean.iter().all(|x| x.is_finite())) {
            return Err(Breakdown::Overflow);
        }
        Ok(Evidence { cond_loglik, ruled_out })
    }

    fn update_covariance(&mut self) -> Result<(), Breakdown> {
        let (states, observed) = (self.mean.len(), self.observed.len());
        self.predict_root();
        self.lay_out_joint();
        self.joint.factor(observed, states, self.tol);
        if !self.joint.rows.is_finite() {
            return Err(Breakdown::Overflow);
        }
        if self.joint.rank == 0 && observed > 0 {
            return Err(Breakdown::NoVariance);
        }
        self.settled = true;
        for i in 0..states {
            let row = &self.joint.hidden_row(i)[self.joint.rank..][..states];
            let variance = dot(row, row);
            let change: f64 = row.iter().zip(self.root.row(i)).map(|(a, b)| (a - b) * (a - b)).sum();
            self.settled &= change <= SETTLED * SETTLED * variance;
            self.root.row_mut(i).copy_from_slice(row);
            if self.tol.is_some() {
                forget_if_cancelled(self.root.row_mut(i), norm(self.pred_root.row(i)));
            }
        }
        Ok(())
    }

    /// `[transition * root, process_root]`
    fn predict_root(&mut self) {
        let states = self.mean.len();
        self.pred_root.reset(states, 2 * states);
        for i in 0..states {
            let (carried, fresh) = self.pred_root.row_mut(i).split_at_mut(states);
            combine_rows(carried, self.model.transition.row(i), &self.root, self.tol.is_some());
            fresh.copy_from_slice(self.model.process_root.row(i));
        }
    }

    /// The observed components, the state and the last `z`, in terms of the measurement noise, the last `z`
    /// and the process noise.
    fn lay_out_joint(&mut self) {
        let (states, observed) = (self.mean.len(), self.observed.len());
        let noises = self.model.measurement_root.cols();
        let rows = &mut self.joint.rows;
        rows.reset(observed + states * (1 + usize::from(self.smoothing)), noises + 2 * states);
        for (k, &i) in self.observed.iter().enumerate() {
            let (noise, signal) = rows.row_mut(k).split_at_mut(noises);
            noise.copy_from_slice(self.model.measurement_root.row(i));
            combine_rows(signal, self.model.observation.row(i), &self.pred_root, self.tol.is_some());
        }
        for i in 0..states {
            rows.row_mut(observed + i)[noises..].copy_from_slice(self.pred_root.row(i));
            if self.smoothing {
                rows[(observed + states + i, noises + i)] = 1.0;
            }
        }
    }

    /// What the smoother needs of the last step. The filter must have been made for smoothing.
    pub fn link(&self) -> Link {
        let (states, rank) = (self.mean.len(), self.joint.rank);
        let row = |i: usize| self.joint.hidden_row(states + i);
        Link {
            shift: (0..states).map(|i| dot(row(i), &self.scores)).collect(),
            carried: Matrix::from_fn(states, states, |i, j| row(i)[rank + j]),
            lost: Matrix::from_fn(states, self.joint.rows.cols() - rank - states, |i, j| {
                row(i)[rank + states + j]
            }),
            mean: self.mean.clone(),
            root: self.root.clone(),
        }
    }
}

/// Adds the rows of `rows`, each times its weight, to `out`.
#[inline(always)]
fn combine_rows(out: &mut [f64], weights: &[f64], rows: &Matrix, exact_zeros: bool) {
    let mut terms = 0.0;
    for (j, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
        add_scaled(out, weight, rows.row(j));
        if exact_zeros {
            terms += weight.abs() * norm(rows.row(j));
        }
    }
    if exact_zeros {
        forget_if_cancelled(out, terms);
    }
}

/// A test of rank cannot tell rounding error from a variable with small units, so it must meet true zeros.
fn forget_if_cancelled(row: &mut [f64], terms: f64) {
    if terms.is_finite() && norm(row) <= CANCELLED * terms {
        row.fill(0.0);
    }
}

/// One step seen backwards: the `z` before it is `shift + carried * z + lost * u`, where `u` is standard
/// normal and independent of all the data. The state after it is `mean + root * z`.
pub struct Link {
    shift: Vec<f64>,
    carried: Matrix,
    lost: Matrix,
    mean: Vec<f64>,
    root: Matrix,
}

/// The distribution of `z` given all the data, from the last time backwards.
pub struct Smoother {
    mean: Vec<f64>,
    root: Matrix,
}

impl Smoother {
    pub fn new(states: usize) -> Self {
        Self { mean: vec![0.0; states], root: Matrix::identity(states) }
    }

    /// The smoothed mean and covariance of the state after `link`. Links must come in reverse order.
    pub fn step_back(&mut self, link: &Link) -> (Vec<f64>, Matrix) {
        let states = self.mean.len();
        let mut mean = link.root.times_vector(&self.mean);
        add_scaled(&mut mean, 1.0, &link.mean);
        let covariance = link.root.times(&self.root).gram();

        self.mean = link.carried.times_vector(&self.mean);
        add_scaled(&mut self.mean, 1.0, &link.shift);
        let mut wide = link.carried.times(&self.root).beside(&link.lost);
        wide.triangularize(states);
        self.root = Matrix::from_fn(states, states, |i, j| wide[(i, j)]);
        (mean, covariance)
    }
}
