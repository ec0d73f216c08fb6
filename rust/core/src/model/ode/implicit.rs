//! For stiff lanes: the linearly implicit Euler method, extrapolated to order 6 (Deuflhard 1985).
//! It keeps its order with an inexact Jacobian, so differences will do for that.

use super::{Piece, shortest_step};
use crate::block::{Block, LANES};
use crate::error::{Result, allocate};
use crate::math::pow;

const ORDER: usize = 6;

/// One stiff lane's attempt at a step.
struct Attempt {
    lane: usize,
    step: f64,
    /// By row, as is `factors`.
    jacobian: Vec<f64>,
    factors: Vec<f64>,
    pivots: Vec<usize>,
    /// The extrapolation table of the states' increments. Row 0 has the highest order.
    table: Vec<Vec<f64>>,
}

impl Attempt {
    /// Factors I - h J, with partial pivoting.
    fn factor(&mut self, h: f64) {
        let (n, a) = (self.pivots.len(), &mut self.factors);
        for (k, (entry, slope)) in a.iter_mut().zip(&self.jacobian).enumerate() {
            *entry = f64::from(k / n == k % n) - h * slope;
        }
        for k in 0..n {
            let pivot =
                (k..n).max_by(|&i, &j| a[i * n + k].abs().total_cmp(&a[j * n + k].abs())).unwrap_or(k);
            self.pivots[k] = pivot;
            (0..n).for_each(|column| a.swap(k * n + column, pivot * n + column));
            let (above, below) = a.split_at_mut((k + 1) * n);
            for row in below.chunks_mut(n).filter(|row| row[k] != 0.0) {
                row[k] /= above[k * n + k];
                let multiple = row[k];
                row[k + 1..]
                    .iter_mut()
                    .zip(&above[k * n + k + 1..])
                    .for_each(|(x, top)| *x -= multiple * top);
            }
        }
    }

    fn solve(&self, x: &mut [f64]) {
        let (n, a) = (x.len(), &self.factors);
        self.pivots.iter().enumerate().for_each(|(k, &pivot)| x.swap(k, pivot));
        for i in 0..n {
            x[i] -= (0..i).map(|j| a[i * n + j] * x[j]).sum::<f64>();
        }
        for i in (0..n).rev() {
            x[i] = (x[i] - (i + 1..n).map(|j| a[i * n + j] * x[j]).sum::<f64>()) / a[i * n + i];
        }
    }

    /// Folds in the newest row, which took `parts` small steps.
    fn extrapolate(&mut self, parts: usize) {
        for row in (1..parts).rev() {
            let (lower, upper) = self.table.split_at_mut(row);
            for (old, new) in lower[row - 1].iter_mut().zip(&upper[0]) {
                *old = new + (new - *old) / (parts as f64 / row as f64 - 1.0);
            }
        }
    }
}

impl Piece<'_, '_, '_> {
    pub(super) fn solve_implicitly(&mut self) -> Result<()> {
        if *self.stiff == [false; LANES] {
            return Ok(());
        }
        let (n, mut attempts) = (self.states(), Vec::new());
        for lane in (0..self.block.count).filter(|&lane| self.stiff[lane] && self.elapsed[lane] < self.span) {
            let (jacobian, factors) = (allocate(n * n, 0.0)?, allocate(n * n, 0.0)?);
            let table = vec![vec![0.0; n]; ORDER];
            attempts.push(Attempt { lane, step: 0.0, jacobian, factors, pivots: vec![0; n], table });
        }
        let mut count = 0;
        while !attempts.is_empty() {
            count += 1;
            for attempt in &mut attempts {
                let (wanted, left) = (self.step[attempt.lane], self.span - self.elapsed[attempt.lane]);
                attempt.step = if 1.05 * wanted < left { wanted } else { left };
            }
            let mut point = self.block.block(0)[..n].to_vec();
            self.differentiate(&mut attempts, &mut point)?;
            self.fill_tables(&mut attempts, &mut point)?;
            for attempt in &attempts {
                self.conclude(attempt, count > self.tolerances.max_steps)?;
            }
            attempts.retain(|attempt| self.elapsed[attempt.lane] < self.span);
        }
        Ok(())
    }

    fn differentiate(&mut self, attempts: &mut [Attempt], point: &mut [Block]) -> Result<()> {
        let (n, time, tolerances) = (point.len(), *self.elapsed, self.tolerances);
        let (mut base, mut moved) = (point.to_vec(), point.to_vec());
        self.derivatives(&time, Some(point), &mut base)?;
        // The least nudge, in units of the tolerance, whose effect stands clear of rounding (as in LSODE).
        let floor = |&Attempt { lane, step, .. }: &Attempt| {
            let speeds = (0..n).map(|k| base[k][lane].abs() / tolerances.scale(point[k][lane], 0.0));
            (1000.0 * f64::EPSILON * n as f64 * step * speeds.fold(0.0, f64::max)).clamp(1e-8, 1.0)
        };
        let floors: Vec<f64> = attempts.iter().map(floor).collect();
        for column in 0..n {
            let original = point[column];
            for (&Attempt { lane, .. }, floor) in attempts.iter().zip(&floors) {
                let x = original[lane];
                point[column][lane] = x + (1.5e-8 * x.abs()).max(floor * tolerances.scale(x, 0.0));
            }
            self.derivatives(&time, Some(point), &mut moved)?;
            for Attempt { lane, jacobian, .. } in attempts.iter_mut() {
                let nudge = point[column][*lane] - original[*lane];
                (0..n).for_each(|row| {
                    jacobian[row * n + column] = (moved[row][*lane] - base[row][*lane]) / nudge
                });
            }
            point[column] = original;
        }
        Ok(())
    }

    fn fill_tables(&mut self, attempts: &mut [Attempt], point: &mut [Block]) -> Result<()> {
        let (mut time, mut slopes, mut change) = (*self.elapsed, point.to_vec(), vec![0.0; point.len()]);
        for parts in 1..=ORDER {
            for attempt in attempts.iter_mut() {
                self.field.run.control.check()?;
                attempt.factor(attempt.step / parts as f64);
                attempt.table[parts - 1].fill(0.0);
            }
            for part in 1..=parts {
                for Attempt { lane, step, table, .. } in attempts.iter() {
                    time[*lane] = self.elapsed[*lane] + step * (part as f64 / parts as f64);
                    for (k, increment) in table[parts - 1].iter().enumerate() {
                        point[k][*lane] = self.block.block(0)[k][*lane] + increment;
                    }
                }
                self.derivatives(&time, Some(point), &mut slopes)?;
                for attempt in attempts.iter_mut() {
                    let h = attempt.step / parts as f64;
                    change
                        .iter_mut()
                        .zip(&slopes)
                        .for_each(|(change, slope)| *change = h * slope[attempt.lane]);
                    attempt.solve(&mut change);
                    attempt.table[parts - 1]
                        .iter_mut()
                        .zip(&change)
                        .for_each(|(total, change)| *total += change);
                }
            }
            attempts.iter_mut().for_each(|attempt| attempt.extrapolate(parts));
        }
        Ok(())
    }

    fn conclude(
        &mut self,
        &Attempt { lane, step, ref table, .. }: &Attempt,
        out_of_steps: bool,
    ) -> Result<()> {
        let states = self.block.block_mut(0);
        let errors = table[0].iter().zip(&table[1]).zip(states.iter()).map(|((best, next), state)| {
            let (old, new) = (state[lane], state[lane] + best);
            let error = (best - next).abs() / self.tolerances.scale(old, new);
            if error.is_finite() && new.is_finite() { error } else { f64::INFINITY }
        });
        let (worst, error) = errors.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        if error <= 1.0 {
            states.iter_mut().zip(&table[0]).for_each(|(state, increment)| state[lane] += increment);
            let finishes = step >= self.span - self.elapsed[lane];
            self.elapsed[lane] = if finishes { self.span } else { self.elapsed[lane] + step };
        }
        let shortest = shortest_step(self.elapsed[lane]);
        self.step[lane] = (step * (0.9 * pow(error, -1.0 / ORDER as f64)).clamp(0.1, 5.0)).max(shortest);
        if self.elapsed[lane] < self.span && (out_of_steps || (error > 1.0 && step <= shortest)) {
            return self.give_up(lane, worst, out_of_steps, out_of_steps);
        }
        Ok(())
    }
}
