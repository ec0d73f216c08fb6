//! From the distribution of the next state to a row of probabilities over the cells.

use super::band::{Band, Factor, Row, SIDE};
use super::logarithmic::{exponentiate, normalise};
use super::{Axis, Grid, normal};
use crate::block;
use crate::error::Result;

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

/// Gauss-Legendre rules on a cell of width 1, as (distance from the middle, weight).
const LEGENDRE_3: [(f64, f64); 3] =
    [(-0.387_298_334_620_741_7, 5.0 / 18.0), (0.0, 8.0 / 18.0), (0.387_298_334_620_741_7, 5.0 / 18.0)];
const LEGENDRE_4: [(f64, f64); 4] = [
    (-0.430_568_155_797_026_3, 0.173_927_422_568_726_93),
    (-0.169_990_521_792_428_13, 0.326_072_577_431_273_07),
    (0.169_990_521_792_428_13, 0.326_072_577_431_273_07),
    (0.430_568_155_797_026_3, 0.173_927_422_568_726_93),
];
/// The Gauss-Laguerre rule, for a tail that falls about as exp(-x).
const LAGUERRE_4: [(f64, f64); 4] = [
    (0.322_547_689_619_392_3, 0.603_154_104_341_633_6),
    (1.745_761_101_158_346_6, 0.357_418_692_437_799_7),
    (4.536_620_296_921_128, 0.038_887_908_515_005_38),
    (9.395_070_912_301_133, 0.000_539_294_705_561_327_5),
];

/// How a density becomes the probability of a cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// Its integral over the cell.
    Cdf,
    /// The mean of its values at the cell's edges, times the width.
    Trapezoid,
}

/// The distribution of one state, which is independent of the others.
#[derive(Clone, Copy, Debug)]
pub struct Marginal {
    pub mean: f64,
    pub sd: f64,
    pub family: Family,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// A plain number.
    Point,
    Normal,
    Other,
}

/// The distribution of the next state, from one given state.
pub trait Law {
    /// The log density of one state at each of `points[0]`, or that of all together at each column of `points`.
    fn log_density(&mut self, axis: Option<usize>, points: &[Vec<f64>]) -> Result<Vec<f64>>;

    /// The probabilities that one state lies below, and above, each point.
    fn tails(&mut self, axis: usize, points: &[f64]) -> Result<[Vec<f64>; 2]>;
}

impl Factor {
    /// Takes log masses, from cell `first` on, and returns their sum, by which they are divided.
    pub(super) fn set_masses(&mut self, first: usize, masses: &[f64], band: Band) -> f64 {
        let values = self.reset(first, masses.len(), band);
        values.copy_from_slice(masses);
        let sum = normalise(values).exp();
        if !band.log {
            exponentiate(values);
        }
        sum
    }

    pub(super) fn set_certain(&mut self, cell: usize, band: Band) {
        self.set_masses(cell, &[0.0], band);
    }
}

impl Row {
    fn resize(&mut self, factors: usize, axes: usize) {
        self.factors.resize_with(factors, Factor::default);
        self.spreads.clear();
        self.spreads.resize(axes, f64::INFINITY);
    }

    /// Takes the log probability of every cell as it stands, and keeps the span that lies within the band.
    pub(super) fn set_dense(&mut self, probabilities: &[f64], band: Band) {
        self.factors.resize_with(1, Factor::default);
        let first = probabilities.iter().position(|&p| p > -band.depth).unwrap_or(0);
        let end = probabilities.iter().rposition(|&p| p > -band.depth).map_or(0, |last| last + 1);
        let values = self.factors[0].reset(first, end - first, band);
        values.copy_from_slice(&probabilities[first..end]);
        if !band.log {
            exponentiate(values);
        }
    }

    /// Writes a row of logs out in full.
    pub(super) fn write_logs(&self, band: Band, out: &mut [f64]) {
        out.fill(IMPOSSIBLE);
        let values = self.factors.last().map_or(&[][..], Factor::values);
        self.for_each_run(band, &mut |first, weight| {
            out[first..].iter_mut().zip(values).for_each(|(slot, value)| *slot = weight + value);
        });
    }

    /// The row of independent states. Its sum is NaN if the law cannot be used.
    pub(super) fn set_independent(
        &mut self,
        grid: &Grid,
        marginals: &[Marginal],
        law: &mut dyn Law,
        rule: Rule,
        band: Band,
    ) -> Result<()> {
        self.resize(marginals.len(), marginals.len());
        self.sum = 1.0;
        for (index, (axis, &marginal)) in grid.axes.iter().zip(marginals).enumerate() {
            let (factor, Marginal { mean, sd, .. }) = (&mut self.factors[index], marginal);
            let certain = marginal.family == Family::Point || (!axis.integer && sd < 1e-100 * axis.width);
            let cell = axis.nearest(mean);
            let exact = axis.integer || (certain && (mean - axis.midpoint(cell)).abs() < 1e-9 * axis.width);
            factor.stride = grid.stride(index);
            self.spreads[index] = if exact || sd.is_nan() { f64::INFINITY } else { sd / axis.width };
            self.sum *= if certain {
                factor.set_certain(cell, band);
                let on_grid = f64::from(mean >= axis.lower && mean <= axis.edge(axis.cells));
                if mean.is_nan() || (axis.integer && mean.fract() != 0.0) { f64::NAN } else { on_grid }
            } else if marginal.family == Family::Normal {
                normal::set_factor(factor, axis, mean, sd, rule, band)
            } else {
                set_factor(factor, axis, marginal, &mut Along { law, index }, rule, band)?
            };
        }
        Ok(())
    }

    /// The row of a law known only by its joint density. Its sum is NaN if the law cannot be used.
    pub(super) fn set_joint(&mut self, grid: &Grid, law: &mut dyn Law, rule: Rule, band: Band) -> Result<()> {
        self.resize(1, grid.axes.len());
        let (cells, axes) = (grid.cells(), 0..grid.axes.len());
        let middles = |cells: &mut dyn Iterator<Item = usize>, axis| {
            cells.map(|cell| grid.midpoint(cell, axis)).collect()
        };
        let points: Vec<Vec<f64>> = axes.clone().map(|axis| middles(&mut (0..cells), axis)).collect();
        let mut masses = law.log_density(None, &points)?;
        if grid.axes.iter().any(|axis| !axis.integer) {
            // The middles show which cells are worth integrating over.
            let least = block::max(&masses) - 2.0 * band.depth;
            let mut worth: Vec<bool> = masses.iter().map(|&mass| mass >= least || mass.is_nan()).collect();
            for stride in axes.clone().map(|axis| grid.stride(axis)) {
                let beside =
                    |cell: usize| worth[cell.saturating_sub(stride)] || worth[(cell + stride).min(cells - 1)];
                worth = (0..cells).map(|cell| worth[cell] || beside(cell)).collect();
            }
            let chosen = || (0..cells).filter(|&cell| worth[cell]);
            let points: Vec<Vec<f64>> = axes.clone().map(|axis| middles(&mut chosen(), axis)).collect();
            let integrals =
                integrate(&grid.axes, &points, rule, &mut |points| law.log_density(None, points))?;
            masses.fill(IMPOSSIBLE);
            chosen().zip(integrals).for_each(|(cell, integral)| masses[cell] = integral);
        }
        self.sum = if usable(&masses) { normalise(&mut masses).exp() } else { f64::NAN };
        self.set_dense(&masses, band);
        exponentiate(&mut masses);
        let mut marginal = Vec::new();
        for axis in axes.filter(|&axis| !grid.axes[axis].integer) {
            grid.marginal(&masses, axis, &mut marginal);
            let moment = |about: f64, power| -> f64 {
                marginal.iter().enumerate().map(|(cell, p)| p * (cell as f64 - about).powi(power)).sum()
            };
            self.spreads[axis] = moment(moment(0.0, 1), 2).sqrt();
        }
        Ok(())
    }
}

fn usable(masses: &[f64]) -> bool {
    masses.iter().all(|&mass| mass < f64::INFINITY)
}

fn log_sum(terms: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = terms.clone().fold(f64::MIN, f64::max);
    top + terms.map(|term| (term - top).exp()).sum::<f64>().ln()
}

type Density<'a> = &'a mut dyn FnMut(&[Vec<f64>]) -> Result<Vec<f64>>;

/// The log mass of each cell, given by its middle along each axis, from the density alone.
fn integrate(axes: &[Axis], middles: &[Vec<f64>], rule: Rule, density: Density) -> Result<Vec<f64>> {
    let continuous = axes.iter().filter(|axis| !axis.integer).count();
    let mut nodes = vec![(Vec::new(), 0.0)];
    for axis in axes {
        let along: &[(f64, f64)] = match rule {
            _ if axis.integer => &[(0.0, 1.0)],
            Rule::Trapezoid => &[(-0.5, 0.5), (0.5, 0.5)],
            Rule::Cdf if continuous == 1 => &LEGENDRE_4,
            Rule::Cdf => &LEGENDRE_3,
        };
        let extend = |(offsets, sum): &(Vec<f64>, f64), &(offset, weight): &(f64, f64)| {
            ([offsets, &[offset * axis.width][..]].concat(), sum + (weight * axis.width).ln())
        };
        nodes = nodes.iter().flat_map(|node| along.iter().map(move |next| extend(node, next))).collect();
    }
    let shifted = |(axis, middles): (usize, &Vec<f64>)| -> Vec<f64> {
        middles
            .iter()
            .flat_map(|middle| nodes.iter().map(move |(offsets, _)| middle + offsets[axis]))
            .collect()
    };
    let densities = density(&middles.iter().enumerate().map(shifted).collect::<Vec<_>>())?;
    let mass = |cell: &[f64]| match cell {
        [only] => *only,
        _ => log_sum(cell.iter().zip(&nodes).map(|(density, (_, weight))| density + weight)),
    };
    Ok(densities.chunks(nodes.len()).map(mass).collect())
}

/// One state's share of a law.
struct Along<'a> {
    law: &'a mut dyn Law,
    index: usize,
}

impl Along<'_> {
    fn log_density(&mut self, points: Vec<f64>) -> Result<Vec<f64>> {
        self.law.log_density(Some(self.index), &[points])
    }

    fn integrate(&mut self, axis: &Axis, cells: impl Iterator<Item = usize>, rule: Rule) -> Result<Vec<f64>> {
        let middles = cells.map(|cell| axis.midpoint(cell)).collect();
        integrate(&[*axis], &[middles], rule, &mut |points| self.law.log_density(Some(self.index), points))
    }

    /// The log of the mass beyond each point in the direction of `sign`, where that mass has underflowed.
    fn far_tails(&mut self, points: &[f64], sign: f64, nudge: f64) -> Result<Vec<f64>> {
        let pairs = self.log_density(points.iter().flat_map(|&x| [x, x + sign * nudge]).collect())?;
        let lengths: Vec<f64> = pairs.chunks(2).map(|pair| nudge / (pair[0] - pair[1])).collect();
        let falls = |length: f64| length > 0.0 && length.is_finite();
        let nodes = |(&x, &length)| {
            LAGUERRE_4.map(|(node, _)| if falls(length) { x + sign * node * length } else { x })
        };
        let densities = self.log_density(points.iter().zip(&lengths).flat_map(nodes).collect())?;
        let tail = |(densities, &length): (&[f64], &f64)| {
            let terms = densities
                .iter()
                .zip(LAGUERRE_4)
                .map(|(density, (node, weight))| density + node + weight.ln());
            if falls(length) { length.ln() + log_sum(terms) } else { IMPOSSIBLE }
        };
        Ok(densities.chunks(LAGUERRE_4.len()).zip(&lengths).map(tail).collect())
    }

    /// The log mass of cells `first..end`, each as a difference of the tail that is smaller there.
    fn differences(&mut self, axis: &Axis, first: usize, end: usize, sd: f64) -> Result<Vec<f64>> {
        let edges: Vec<f64> = (first..=end).map(|edge| axis.edge(edge)).collect();
        let mut tails = self.law.tails(self.index, &edges)?;
        for (tail, sign) in tails.iter_mut().zip([-1.0, 1.0]) {
            let far: Vec<usize> = (0..edges.len()).filter(|&edge| tail[edge] < 1e-290).collect();
            tail.iter_mut().for_each(|p| *p = p.ln());
            if !far.is_empty() {
                let points: Vec<f64> = far.iter().map(|&edge| edges[edge]).collect();
                let logs = self.far_tails(&points, sign, 1e-3 * axis.width.min(sd))?;
                far.iter().zip(logs).for_each(|(&edge, log)| tail[edge] = log);
            }
        }
        let (below, above, mut cancelled) = (&tails[0], &tails[1], Vec::new());
        let mut masses = vec![IMPOSSIBLE; end - first];
        for (k, mass) in masses.iter_mut().enumerate() {
            let (near, far) =
                if below[k + 1] <= above[k] { (below[k + 1], below[k]) } else { (above[k], above[k + 1]) };
            if near - far < 1e-5 {
                cancelled.push(k);
            } else if near != IMPOSSIBLE {
                *mass = near + (-(far - near).exp_m1()).ln();
            }
        }
        if !cancelled.is_empty() {
            let integrals = self.integrate(axis, cancelled.iter().map(|k| first + k), Rule::Cdf)?;
            cancelled.iter().zip(integrals).for_each(|(&k, integral)| masses[k] = integral);
        }
        Ok(masses)
    }
}

/// Widens a span about the mean until both its ends lie outside the band. Returns the mass on the grid.
fn set_factor(
    factor: &mut Factor,
    axis: &Axis,
    marginal: Marginal,
    law: &mut Along,
    rule: Rule,
    band: Band,
) -> Result<f64> {
    let reach = marginal.sd * 1.2 * (2.0 * band.depth).sqrt() + axis.width;
    let (mut first, mut end) = match (marginal.mean + reach).is_finite() {
        true => (axis.nearest(marginal.mean - reach), axis.nearest(marginal.mean + reach) + 1),
        false => (0, axis.cells),
    };
    loop {
        let masses = match rule {
            Rule::Cdf if !axis.integer => law.differences(axis, first, end, marginal.sd)?,
            _ => law.integrate(axis, first..end, rule)?,
        };
        if !usable(&masses) {
            return Ok(f64::NAN);
        }
        let (least, more) = (block::max(&masses) - band.depth, (end - first).max(SIDE));
        let wider = (
            if masses[0] >= least { first.saturating_sub(more) } else { first },
            if masses[masses.len() - 1] >= least { (end + more).min(axis.cells) } else { end },
        );
        if wider != (first, end) {
            (first, end) = wider;
            continue;
        }
        let sum = factor.set_masses(first, &masses, band);
        if axis.integer || rule == Rule::Cdf {
            return Ok(sum);
        }
        let [below, above] = law.law.tails(law.index, &[axis.lower, axis.edge(axis.cells)])?;
        return Ok(1.0 - below[0] - above[1]);
    }
}
