//! Runs of the Kalman filter over a whole series, and simulations of its model.

use super::Breakdown;
use super::columns::{add_product, draw_normals};
use super::exact::{KalmanFilter, LinearModel, Smoother};
use super::linalg::Matrix;
use crate::block::{Block, LANES, padded};
use crate::control::Control;
use crate::error::{Error, Result, allocate};
use crate::model::Timeline;
use crate::random::{Key, Stream};
use crate::swarm::live;

#[derive(Default)]
pub struct Likelihood {
    /// Stops short of the observation at which there was a breakdown.
    pub cond_loglik: Vec<f64>,
    /// The observations that lay partly in a direction with no variance.
    pub ruled_out: Vec<usize>,
    pub breakdown: Option<Breakdown>,
}

/// A Gaussian at each time: its mean, and its covariance by rows.
pub struct Series {
    width: usize,
    pub means: Vec<f64>,
    pub covariances: Vec<f64>,
}

impl Series {
    fn new(times: usize, width: usize) -> Result<Self> {
        let covariances = allocate(times.saturating_mul(width * width), 0.0)?;
        Ok(Self { width, means: allocate(times * width, 0.0)?, covariances })
    }

    fn set(&mut self, n: usize, mean: &[f64], covariance: &Matrix) {
        let size = self.width * self.width;
        self.means[n * self.width..][..self.width].copy_from_slice(mean);
        self.covariances[n * size..][..size].copy_from_slice(covariance.values());
    }
}

/// Filters the observations, and shows `visit` the filter after each.
fn run(
    control: &Control,
    mut filter: KalmanFilter,
    data: &Timeline,
    mut visit: impl FnMut(usize, &KalmanFilter),
) -> Result<Likelihood> {
    let mut result = Likelihood::default();
    // Looking at the clock takes longer than a step of a small system.
    let check_every = (1_000_000 / filter.size().saturating_pow(3).max(1)).max(1);
    for n in 0..data.len() {
        if (n + 1).is_multiple_of(check_every) {
            control.check()?;
        }
        match filter.step(data.observations(n)) {
            Ok(evidence) => {
                result.cond_loglik.push(evidence.cond_loglik);
                result.ruled_out.extend(evidence.ruled_out.then_some(n));
            }
            Err(breakdown) => return Ok(Likelihood { breakdown: Some(breakdown), ..result }),
        }
        visit(n, &filter);
    }
    Ok(result)
}

impl Likelihood {
    fn require_complete(self) -> Result<()> {
        self.breakdown.map_or(Ok(()), |_| Err(Error::Numerical("The Kalman filter broke down.".into())))
    }
}

pub fn likelihood(
    control: &Control,
    model: &LinearModel,
    data: &Timeline,
    tol: Option<f64>,
) -> Result<Likelihood> {
    run(control, KalmanFilter::new(model, tol, false), data, |_, _| ())
}

/// The predicted states, the filtered states and the predicted observations.
pub fn filter_moments(
    control: &Control,
    model: &LinearModel,
    data: &Timeline,
    tol: Option<f64>,
) -> Result<[Series; 3]> {
    let (times, states) = (data.len(), model.initial_mean.len());
    let (mut predicted, mut filtered) = (Series::new(times, states)?, Series::new(times, states)?);
    let mut forecast = Series::new(times, model.observation.rows())?;
    let record = |n, filter: &KalmanFilter| {
        predicted.set(n, &filter.pred_mean, &filter.pred_root.gram());
        filtered.set(n, &filter.mean, &filter.root.gram());
        let root = model.observation.times(&filter.pred_root).beside(&model.measurement_root);
        forecast.set(n, &model.observation.times_vector(&filter.pred_mean), &root.gram());
    };
    run(control, KalmanFilter::new(model, tol, false), data, record)?.require_complete()?;
    Ok([predicted, filtered, forecast])
}

/// The states given all the data.
pub fn smoothed_moments(
    control: &Control,
    model: &LinearModel,
    data: &Timeline,
    tol: Option<f64>,
) -> Result<Series> {
    let states = model.initial_mean.len();
    let (mut smoothed, mut links) = (Series::new(data.len(), states)?, Vec::new());
    run(control, KalmanFilter::new(model, tol, true), data, |_, filter| links.push(filter.link()))?
        .require_complete()?;
    let mut smoother = Smoother::new(states);
    for (n, link) in links.iter().enumerate().rev() {
        control.check()?;
        let (mean, covariance) = smoother.step_back(link);
        smoothed.set(n, &mean, &covariance);
    }
    Ok(smoothed)
}

/// `count` paths of `times` steps. One vector for each state and then each observable, by path and then by time.
pub fn simulate_linear(
    control: &Control,
    model: &LinearModel,
    count: usize,
    times: usize,
    key: Key,
) -> Result<Vec<Vec<f64>>> {
    let (states, observables) = (model.initial_mean.len(), model.observation.rows());
    let paths = (0..states + observables).map(|_| allocate(count.saturating_mul(times), 0.0));
    let mut paths = paths.collect::<Result<Vec<_>>>()?;
    let mut noise = vec![Block::default(); states.max(observables)];
    for block in 0..count.div_ceil(LANES) {
        let (live, mut stream) = (live(count, block), Stream::new(key.child(block as u64)));
        let mut scatter = |mut centre: Vec<Block>, root: &Matrix| {
            draw_normals(&mut noise[..root.cols()], padded(live), &mut stream);
            add_product(&mut centre, root, &noise, padded(live));
            centre
        };
        let apply = |matrix: &Matrix, x: &[Block]| {
            let mut product = vec![Block::default(); matrix.rows()];
            add_product(&mut product, matrix, x, padded(live));
            product
        };
        let mut x = scatter(
            model.initial_mean.iter().map(|&mean| Block([mean; LANES])).collect(),
            &model.initial_root,
        );
        for n in 0..times {
            control.check()?;
            x = scatter(apply(&model.transition, &x), &model.process_root);
            let y = scatter(apply(&model.observation, &x), &model.measurement_root);
            for (path, values) in paths.iter_mut().zip(x.iter().chain(&y)) {
                let slots = path[block * LANES * times + n..].iter_mut().step_by(times);
                slots.zip(&values[..live]).for_each(|(slot, value)| *slot = *value);
            }
        }
    }
    Ok(paths)
}
