//! The quasi-likelihood of nonlinear forecasting: Kendall et al. (2005), Ecological Monographs 75: 259.

use super::regression::{Regression, TOLERANCE, centre, dot};
use crate::control::Control;
use crate::error::{Error, Result};
use std::f64::consts::PI;

/// Evenly spaced times, and the values of each observable at them. NaN stands for a missing value.
#[derive(Clone, Copy)]
pub struct Series<'a> {
    pub times: &'a [f64],
    /// One observable after another.
    pub values: &'a [f64],
}

impl Series<'_> {
    fn variables(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.times.len().max(1))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Season {
    pub period: f64,
    /// Whether the seasonal functions multiply the other predictors, or join them.
    pub tensor: bool,
    /// Whether they wrap round the period, or lie on the interval from -0.1 to 1.1 periods.
    pub periodic: bool,
}

#[derive(Clone, Debug)]
pub struct Forecaster {
    /// Those of the observables, for errors.
    pub names: Vec<String>,
    pub lags: Vec<usize>,
    /// Radial basis functions for each observable and lag: at least 2.
    pub functions: usize,
    pub season: Option<Season>,
}

fn singular(name: &str) -> Error {
    Error::Numerical(format!(
        "The simulated series of '{name}' is constant, or is forecast with no error of its own, so it has no \
         quasi-likelihood. Try other parameters, or give it measurement noise."
    ))
}

fn bump(distance: f64, width: f64) -> f64 {
    libm::exp(-0.5 * (distance / width).powi(2))
}

impl Forecaster {
    /// Fits forecasts to `simulated`, which must be finite, and scores them on `data`.
    pub fn quasi_loglik(&self, control: &Control, simulated: Series, data: Series) -> Result<f64> {
        let mut intervals = Vec::new();
        for (x, name) in simulated.variables().zip(&self.names) {
            let low = x.iter().copied().fold(f64::INFINITY, f64::min);
            let high = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            if low >= high {
                return Err(singular(name));
            }
            intervals.push((low - 0.1 * (high - low), high + 0.1 * (high - low)));
        }
        let (fitted_rows, scored_rows) = (self.rows(simulated), self.rows(data));
        let mut regression = Regression::new(fitted_rows.len());
        let mut count = 0;
        self.predictors(simulated, &intervals, &fitted_rows, &mut |column| {
            regression.push(column, TOLERANCE);
            count += 1;
            control.check()
        })?;
        let mut predictors = Vec::new();
        self.predictors(data, &intervals, &scored_rows, &mut |column| {
            predictors.push(column);
            Ok(())
        })?;

        let mut spread = Regression::new(fitted_rows.len());
        let mut errors = Vec::new();
        for ((x, y), name) in simulated.variables().zip(data.variables()).zip(&self.names) {
            let mut residuals: Vec<f64> = fitted_rows.iter().map(|&t| x[t]).collect();
            let size = dot(&residuals, &residuals);
            let mut coefficients = vec![0.0; count];
            regression.solve(&mut residuals, &mut coefficients);
            centre(&mut residuals);
            if dot(&residuals, &residuals) <= 1e-24 * size || !spread.push(residuals, 1e-7) {
                return Err(singular(name));
            }
            let forecast =
                |row: usize| predictors.iter().zip(&coefficients).map(|(p, b)| p[row] * b).sum::<f64>();
            errors.push(
                scored_rows.iter().enumerate().map(|(row, &t)| y[t] - forecast(row)).collect::<Vec<_>>(),
            );
        }
        let divisor = fitted_rows.len() as f64 - 1.0;
        let density = |row: usize| {
            spread.normal_log_density(divisor, &mut errors.iter().map(|e| e[row]).collect::<Vec<_>>())
        };
        Ok((0..scored_rows.len()).map(density).sum())
    }

    /// The times at which the response and all predictors are there.
    fn rows(&self, series: Series) -> Vec<usize> {
        let longest = self.lags.iter().copied().max().unwrap_or(0);
        let seen = |t: usize| series.variables().all(|x| !x[t].is_nan());
        (longest..series.times.len())
            .filter(|&t| seen(t) && self.lags.iter().all(|lag| seen(t - lag)))
            .collect()
    }

    fn radial(&self, (low, high): (f64, f64), k: usize, x: f64) -> f64 {
        let knot = low + (high - low) * k as f64 / (self.functions - 1) as f64;
        bump(x - knot, (high - low) / self.functions as f64)
    }

    fn seasonal(&self, season: Season, k: usize, time: f64) -> f64 {
        if season.periodic {
            let turns = time / season.period - k as f64 / self.functions as f64;
            return bump(libm::sin(PI * turns) / PI, 1.0 / self.functions as f64);
        }
        // A time that rounding left just short of a whole period belongs to the start of the next.
        let phase = time.rem_euclid(season.period);
        let phase = if phase > season.period * (1.0 - 1e-9) { 0.0 } else { phase };
        self.radial((-0.1, 1.1 * season.period), k, phase)
    }

    /// Hands each column of the design matrix to `take`.
    fn predictors(
        &self,
        series: Series,
        intervals: &[(f64, f64)],
        rows: &[usize],
        take: &mut dyn FnMut(Vec<f64>) -> Result<()>,
    ) -> Result<()> {
        let mut seasons: Vec<Vec<f64>> = Vec::new();
        if let Some(season) = self.season {
            let column = |k| rows.iter().map(|&t| self.seasonal(season, k, series.times[t])).collect();
            seasons.extend((0..self.functions).map(column));
        }
        let tensor = self.season.is_some_and(|season| season.tensor);
        for (x, &interval) in series.variables().zip(intervals) {
            for k in 0..self.functions {
                let bumps: Vec<f64> = x.iter().map(|&x| self.radial(interval, k, x)).collect();
                for lag in &self.lags {
                    let column = || rows.iter().map(|t| bumps[t - lag]);
                    if tensor {
                        seasons
                            .iter()
                            .try_for_each(|h| take(column().zip(h).map(|(g, h)| g * h).collect()))?;
                    } else {
                        take(column().collect())?;
                    }
                }
            }
        }
        if tensor { Ok(()) } else { seasons.into_iter().try_for_each(take) }
    }
}
