//! Smoothed periodograms, and how far the data's lies from those of simulations.

use super::fourier::Fourier;
use super::regression::{Regression, TOLERANCE, centre};
use faer::c64;

#[derive(Clone, Debug)]
pub struct Periodogram {
    fourier: Fourier,
    /// The weights at offsets `-width..=width`.
    kernel: Vec<f64>,
    /// Powers of the index, from the first up, each less its mean.
    trend: Regression,
    degree: usize,
}

impl Periodogram {
    /// With the modified Daniell kernel, whose end weights are halved, and no trend removed.
    pub fn daniell(len: usize, width: usize) -> Self {
        Self::new(len, width, 0, |offset| if offset.abs() < 1.0 { 1.0 } else { 0.5 })
    }

    /// With the biweight kernel, after removing a polynomial trend of degree 2 at most.
    pub fn biweight(len: usize, width: usize, degree: usize) -> Self {
        Self::new(len, width, degree.min(2), |offset| (1.0 - offset * offset).powi(2))
    }

    fn new(len: usize, width: usize, degree: usize, weight: fn(f64) -> f64) -> Self {
        let mut kernel: Vec<f64> = (0..=2 * width).map(|i| weight(i as f64 / width as f64 - 1.0)).collect();
        let total = kernel.iter().sum::<f64>() * len as f64;
        kernel.iter_mut().for_each(|weight| *weight /= total);
        let mut trend = Regression::new(len);
        for power in 1..=degree as i32 {
            let mut column: Vec<f64> = (0..len).map(|t| (t as f64 - 0.5 * len as f64).powi(power)).collect();
            centre(&mut column);
            trend.push(column, TOLERANCE);
        }
        Self { fourier: Fourier::new(len), kernel, trend, degree }
    }

    /// The smoothed power at 1, 2, ..., `x.len() / 2` cycles in the series. Overwrites `x`.
    pub fn smooth<'a>(
        &'a self,
        x: &'a mut [f64],
        work: &mut Vec<c64>,
    ) -> impl Iterator<Item = f64> + use<'a> {
        let (len, width) = (x.len(), self.kernel.len() / 2);
        centre(x);
        self.trend.solve(x, &mut [0.0; 2][..self.degree]);
        self.fourier.power(x, work);
        x[0] = x[1];
        (1..=len / 2).map(move |j| {
            let from = (j + len - width) % len;
            self.kernel.iter().zip(x[from..].iter().chain(&*x)).map(|(weight, power)| weight * power).sum()
        })
    }
}

/// One variable's log spectrum beside those of the simulations.
pub struct Comparison {
    /// The data's squared distance from the mean of the simulations.
    pub observed: f64,
    /// The same for each simulation.
    pub simulated: Vec<f64>,
    /// At each frequency, the data's squared distance over the variance of the simulations.
    pub standardised: Vec<f64>,
}

/// `simulated` holds one spectrum after another.
pub fn compare(observed: &[f64], simulated: &[f64]) -> Comparison {
    let rows = || simulated.chunks_exact(observed.len().max(1));
    let count = rows().len() as f64;
    let mut mean = vec![0.0; observed.len()];
    for row in rows() {
        for j in 0..row.len() {
            mean[j] += row[j] - simulated[j];
        }
    }
    mean.iter_mut().zip(simulated).for_each(|(mean, first)| *mean = first + *mean / count);
    let distance = |row: &[f64]| row.iter().zip(&mean).map(|(y, mean)| (y - mean).powi(2)).sum();
    let mut variance = vec![0.0; observed.len()];
    for row in rows() {
        for j in 0..row.len() {
            variance[j] += (row[j] - mean[j]).powi(2) / count;
        }
    }
    Comparison {
        observed: distance(observed),
        simulated: rows().map(distance).collect(),
        standardised: (0..observed.len()).map(|j| (observed[j] - mean[j]).powi(2) / variance[j]).collect(),
    }
}
