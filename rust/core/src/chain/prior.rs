//! From a chain's position to the model's parameters, their prior, and the Jacobian between the two.

use crate::block::{Arg, Block, LANES};
use crate::control::Control;
use crate::error::Result;
use crate::kalman::linalg::Matrix;
use crate::model::{Call, Evaluator, Variable};
use crate::random::Key;

/// The estimation scale.
pub struct Scale {
    /// Reads the coordinates as states, and gives the parameters that move.
    pub from_est: Evaluator,
    /// The open range of each such parameter, from which its transform follows. A share's has no top.
    pub ranges: Vec<(f64, f64)>,
    /// For each parameter with a transform of the user's own, its coordinate and its place among the outputs.
    pub custom: Vec<(usize, usize)>,
    pub lanes: Vec<Block>,
}

pub struct Prior {
    /// The parameters that move, by their numbers in the model.
    pub moving: Vec<usize>,
    /// Without one, the position is on the natural scale.
    pub scale: Option<Scale>,
    /// The log density, and which of its terms to add. Without one, the prior is flat.
    pub density: Option<(Evaluator, Vec<usize>)>,
}

/// Anything illegal gives NaN, and so a rejection.
fn lenient_call(control: &Control, count: usize) -> Call<'_> {
    Call { count, first_block: 0, key: Key::new(0, 0), lenient: true, control }
}

impl Prior {
    /// Writes the parameters that move, and returns the log prior and, up to a constant, the log Jacobian.
    pub fn evaluate(
        &mut self,
        control: &Control,
        position: &[f64],
        params: &mut [f64],
    ) -> Result<(f64, f64)> {
        let (natural, log_jacobian) = match &mut self.scale {
            Some(scale) => scale.natural(control, position)?,
            None => (position.to_vec(), 0.0),
        };
        self.moving.iter().zip(&natural).for_each(|(&k, &value)| params[k] = value);
        if !natural.iter().all(|x| x.is_finite()) {
            return Ok((f64::NEG_INFINITY, 0.0));
        }
        let Some((density, terms)) = &mut self.density else { return Ok((0.0, log_jacobian)) };
        density.evaluate(&lenient_call(control, 1), &|_, variable| {
            Arg::Shared(if let Variable::Param(k) = variable { params[k] } else { f64::NAN })
        })?;
        Ok((terms.iter().map(|&term| density.output(0, term).at(0)).sum(), log_jacobian))
    }
}

impl Scale {
    /// Lane 0 has the position. Each custom coordinate has two more, for a central difference.
    fn natural(&mut self, control: &Control, position: &[f64]) -> Result<(Vec<f64>, f64)> {
        let (size, count) = (position.len(), 1 + 2 * self.custom.len());
        self.lanes.resize(count.div_ceil(LANES) * size, Block::default());
        self.lanes.iter_mut().zip(position.iter().cycle()).for_each(|(lanes, &x)| lanes.fill(x));
        let nudge = |coordinate: usize| 1e-5 * position[coordinate].abs().max(1.0);
        for (j, &(coordinate, _)) in self.custom.iter().enumerate() {
            for (lane, sign) in [(2 * j + 1, 1.0), (2 * j + 2, -1.0)] {
                self.lanes[lane / LANES * size + coordinate][lane % LANES] += sign * nudge(coordinate);
            }
        }
        self.from_est.evaluate(&lenient_call(control, count), &|block, variable| match variable {
            Variable::State(k) => Arg::Each(&self.lanes[block * size + k]),
            _ => Arg::Shared(f64::NAN),
        })?;
        let at = |lane: usize, output: usize| self.from_est.output(lane / LANES, output).at(lane % LANES);
        let natural: Vec<f64> = (0..self.ranges.len()).map(|output| at(0, output)).collect();

        // The slope of a log, logit or log-ratio scale is the product of the distances to the finite ends.
        let log_gap = |end: f64, x: f64| if end.is_finite() { libm::log((x - end).abs()) } else { 0.0 };
        let gaps =
            natural.iter().zip(&self.ranges).map(|(&x, &(low, high))| log_gap(low, x) + log_gap(high, x));
        let custom = self.custom.len();
        let mut slopes = Matrix::from_fn(custom, custom, |i, j| {
            let output = self.custom[i].1;
            (at(2 * j + 1, output) - at(2 * j + 2, output)) / (2.0 * nudge(self.custom[j].0))
        });
        slopes.triangularize(custom);
        let log_jacobian = gaps.chain((0..custom).map(|i| libm::log(slopes[(i, i)]))).sum();
        Ok((natural, log_jacobian))
    }
}
