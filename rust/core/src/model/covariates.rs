//! Covariate tables, read by linear or constant interpolation.

use super::schedule::same_time;
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default)]
pub struct Covariates {
    times: Vec<f64>,
    /// By row.
    values: Vec<f64>,
    width: usize,
    linear: bool,
}

/// A stretch of time over which every covariate is one straight line.
#[derive(Clone, Copy, Debug, Default)]
pub struct Segment {
    /// The time of `row`, through which the lines pass.
    pub anchor: f64,
    pub until: f64,
    row: usize,
    /// The first of the two rows that give the slopes.
    slope_row: Option<usize>,
}

impl Covariates {
    pub fn new(times: Vec<f64>, values: Vec<f64>, linear: bool) -> Result<Self> {
        let is_ordered = times.iter().all(|time| time.is_finite()) && times.is_sorted();
        if times.is_empty() || !is_ordered || !values.len().is_multiple_of(times.len()) {
            return Err(Error::invalid("A covariate table needs finite times in order, and a row for each."));
        }
        Ok(Self { width: values.len() / times.len(), times, values, linear })
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The segment that holds from `time` on. A time just short of a knot, by rounding, counts as the knot.
    pub fn segment(&self, time: f64) -> Segment {
        let times = &self.times;
        let passed = times.partition_point(|&knot| knot <= time || same_time(knot, time));
        let row = passed.saturating_sub(1);
        let slope_row = times.len().checked_sub(2).map(|last| row.min(last));
        Segment {
            anchor: times.get(row).copied().unwrap_or_default(),
            until: times.get(passed).copied().unwrap_or(f64::INFINITY),
            row,
            slope_row: slope_row.filter(|&row| self.linear && times[row] < times[row + 1]),
        }
    }

    /// A covariate's value at the segment's anchor, and its slope.
    pub fn line(&self, segment: &Segment, column: usize) -> (f64, f64) {
        let at = |row: usize| self.values[row * self.width + column];
        let slope = |row: usize| (at(row + 1) - at(row)) / (self.times[row + 1] - self.times[row]);
        (at(segment.row), segment.slope_row.map_or(0.0, slope))
    }

    pub fn value(&self, segment: &Segment, column: usize, time: f64) -> f64 {
        let (base, slope) = self.line(segment, column);
        if same_time(time, segment.anchor) { base } else { base + slope * (time - segment.anchor) }
    }
}
