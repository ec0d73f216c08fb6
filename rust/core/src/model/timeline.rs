//! The times at which a process is observed, and the data at them.

use crate::error::{Error, Result};

#[derive(Clone, Debug, Default)]
pub struct Timeline {
    /// Where discrete steps are counted from: `t0`, unless this carries on from an earlier timeline.
    pub origin: f64,
    pub t0: f64,
    pub times: Vec<f64>,
    /// By row, with NaN for null. The observables come first, then the other columns that are read.
    data: Vec<f64>,
    width: usize,
    observables: usize,
}

impl Timeline {
    pub fn new(origin: f64, t0: f64, times: Vec<f64>, data: Vec<f64>, observables: usize) -> Result<Self> {
        let all = || [origin, t0].into_iter().chain(times.iter().copied());
        let width = data.len() / times.len().max(1);
        if !all().all(f64::is_finite)
            || !all().is_sorted()
            || width * times.len() != data.len()
            || observables > width
        {
            return Err(Error::invalid("Times must be finite and in order, with a row of data for each."));
        }
        Ok(Self { origin, t0, times, data, width, observables })
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// The start and end of the interval that leads to observation `n`.
    pub fn interval(&self, n: usize) -> (f64, f64) {
        (if n == 0 { self.t0 } else { self.times[n - 1] }, self.times[n])
    }

    pub fn row(&self, n: usize) -> &[f64] {
        &self.data[n * self.width..][..self.width]
    }

    pub fn observations(&self, n: usize) -> &[f64] {
        &self.row(n)[..self.observables]
    }

    /// False if every observable is null, in which case the row adds nothing to a likelihood.
    pub fn is_observed(&self, n: usize) -> bool {
        self.observables == 0 || !self.observations(n).iter().all(|y| y.is_nan())
    }
}
