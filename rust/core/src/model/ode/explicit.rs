//! The Runge-Kutta pair of orders 5 and 4 of Dormand and Prince (1980), with all lanes in step.

use super::packing::Exchanges;
use super::{Piece, Tolerances, shortest_step};
use crate::block::{Arg, Block, LANES, map, whole_chunks};
use crate::error::Result;
use crate::math::{ROUND, select};
use crate::model::Variable;
use crate::vectorized;

const NODES: [f64; 6] = [1.0 / 5.0, 3.0 / 10.0, 4.0 / 5.0, 8.0 / 9.0, 1.0, 1.0];
/// Row s makes the point of stage s + 1. The last is the solution of order 5.
const WEIGHTS: [[f64; 7]; 6] = [
    [1.0 / 5.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
    [3.0 / 40.0, 9.0 / 40.0, 0.0, 0.0, 0.0, 0.0, 0.0],
    [44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0, 0.0, 0.0, 0.0, 0.0],
    [19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0, 0.0, 0.0, 0.0],
    [9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0, 0.0, 0.0],
    [35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0, 0.0],
];
const ERROR_WEIGHTS: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];

/// Stiffness is looked for only once a piece has taken this many attempts.
const PATIENCE: u64 = 60;
/// The method is stable up to a step of about 3.3 over the largest eigenvalue (Hairer and Wanner 1996).
const NEAR_INSTABILITY: f64 = 2.0;
/// A lane is stiff once this many more steps have been near instability than not.
const EVIDENCE: u8 = 15;

#[derive(Default)]
pub struct Stages {
    slopes: [Vec<Block>; 7],
    /// The points of the last two stages. The second is the new solution.
    points: [Vec<Block>; 2],
    /// This attempt's step, which is 0 in lanes that are done.
    step: Block,
    time: Block,
    /// The largest error, in units of the tolerance.
    error: Block,
    /// 1 in the lanes whose attempt is kept.
    accepted: Block,
    is_read: Vec<bool>,
    exchanges: Exchanges,
}

/// The weighted sum of one lane's slopes. With constant `weights`, those that are 0 cost nothing.
#[inline(always)]
fn weighted(weights: &[f64; 7], slopes: [&Block; 7], lane: usize) -> f64 {
    let mut sum = weights[0] * slopes[0][lane];
    for stage in 1..7 {
        if weights[stage] != 0.0 {
            sum = weights[stage].mul_add(slopes[stage][lane], sum);
        }
    }
    sum
}

fn make_point<const STAGE: usize>(
    slopes: [&Block; 7],
    start: &Block,
    step: &Block,
    len: usize,
    out: &mut Block,
) {
    #[inline(always)]
    fn fill<const STAGE: usize>(
        slopes: [&Block; 7],
        start: &Block,
        step: &Block,
        len: usize,
        out: &mut Block,
    ) {
        for i in 0..whole_chunks(len) {
            out[i] = step[i].mul_add(weighted(&WEIGHTS[STAGE], slopes, i), start[i]);
        }
    }
    vectorized!(fill::<STAGE>(slopes, start, step, len, out));
}

/// `error` to the power -1/5, to within 6%: the bits of a float are nearly its logarithm.
#[inline(always)]
fn rough_inverse_fifth_root(error: f64) -> f64 {
    let bits = f64::from_bits(ROUND.to_bits() | (error.to_bits() >> 20)) - ROUND;
    f64::from_bits(bits.mul_add(-0.2, ROUND + 1.2 * 1022.95 * (1u64 << 32) as f64).to_bits() << 20)
}

impl Stages {
    #[inline(always)]
    fn slopes_of([a, b, c, d, e, f, g]: &[Vec<Block>; 7], state: usize) -> [&Block; 7] {
        [&a[state], &b[state], &c[state], &d[state], &e[state], &f[state], &g[state]]
    }

    fn make_point(&mut self, stage: usize, states: &[Block], len: usize) {
        let make = [
            make_point::<0>,
            make_point::<1>,
            make_point::<2>,
            make_point::<3>,
            make_point::<4>,
            make_point::<5>,
        ][stage];
        // A state that the field does not read matters only at the end, and to the test of stiffness.
        let is_needed = |(state, _): &(usize, &mut Block)| stage >= 4 || self.is_read[*state];
        for (state, out) in self.points[stage % 2].iter_mut().enumerate().filter(is_needed) {
            make(Self::slopes_of(&self.slopes, state), &states[state], &self.step, len, out);
        }
    }

    fn set_time(&mut self, stage: usize, elapsed: &Block, len: usize) {
        let (args, node) = ([Arg::Each(elapsed), Arg::Each(&self.step)], NODES[stage]);
        vectorized!(map(
            args,
            len,
            &mut self.time,
            #[inline(always)]
            |[t, h]| node.mul_add(h, t)
        ));
    }

    /// The step times the largest eigenvalue, from the two stages that share the step's end.
    fn stiffness(&self, lane: usize) -> f64 {
        let distance =
            |[a, b]: [&Vec<Block>; 2]| a.iter().zip(b).map(|(a, b)| (a[lane] - b[lane]).powi(2)).sum::<f64>();
        self.step[lane]
            * (distance([&self.slopes[5], &self.slopes[6]]) / distance(self.points.each_ref())).sqrt()
    }
}

impl Piece<'_, '_, '_> {
    /// Takes each lane to the end of the piece, or marks it as stiff and leaves it where it got to.
    pub(super) fn solve_explicitly(&mut self, stages: &mut Stages) -> Result<()> {
        let (states, live, span) = (self.states(), self.block.count, self.span);
        stages
            .slopes
            .iter_mut()
            .chain(&mut stages.points)
            .for_each(|blocks| blocks.resize(states, Block::default()));
        stages.is_read.clear();
        stages.is_read.resize(states, false);
        for variable in &self.field.evaluator.component().inputs {
            if let Variable::State(state) = *variable {
                stages.is_read[state] = true;
            }
        }
        stages.time = *self.elapsed;
        self.derivatives(&stages.time, None, &mut stages.slopes[0])?;
        let (mut evidence, mut forced) = ([0u8; LANES], [0u8; LANES]);
        stages.exchanges.clear();
        for attempt in 1.. {
            // Lanes are in their own places by the time that any is judged.
            if attempt <= PATIENCE {
                self.pack(&mut stages.slopes[0], &mut stages.exchanges);
            } else {
                self.unpack(&mut stages.slopes[0], &mut stages.exchanges);
            }
            let len = self.len();
            let (step, wanted, elapsed, stiff) =
                (&mut stages.step, &*self.step, &*self.elapsed, &*self.stiff);
            let open = vectorized! {
                let mut open = 0u64;
                for i in 0..len.min(LANES) {
                    let left = select(stiff[i], 0.0, span - elapsed[i]);
                    step[i] = select(1.05 * wanted[i] < left, wanted[i], left);
                    open |= u64::from(left > 0.0);
                }
                open
            };
            if open == 0 {
                break;
            }
            for stage in 0..6 {
                stages.make_point(stage, self.block.block(0), len);
                if self.field.reads_clock {
                    stages.set_time(stage, self.elapsed, len);
                }
                self.derivatives(
                    &stages.time,
                    Some(&stages.points[stage % 2]),
                    &mut stages.slopes[stage + 1],
                )?;
            }
            self.measure_error(stages);
            if attempt > PATIENCE {
                self.field.run.control.check()?;
                for lane in (0..live).filter(|&lane| stages.step[lane] > 0.0) {
                    if stages.error[lane] <= 1.0 {
                        let is_near = stages.stiffness(lane) > NEAR_INSTABILITY;
                        evidence[lane] =
                            if is_near { evidence[lane] + 1 } else { evidence[lane].saturating_sub(1) };
                    } else if stages.step[lane] <= shortest_step(self.elapsed[lane]) {
                        // A jump in the field can be crossed no more finely than the clock allows.
                        forced[lane] += 1;
                        let crosses = forced[lane] < EVIDENCE && stages.error[lane].is_finite();
                        stages.error[lane] = if crosses { 0.01 } else { f64::INFINITY };
                        self.stiff[lane] = !crosses;
                    }
                    self.stiff[lane] |= evidence[lane] >= EVIDENCE;
                    if attempt > self.tolerances.max_steps && !self.stiff[lane] {
                        let worst = self.worst_state(stages, lane);
                        self.give_up(lane, worst, false, true)?;
                        stages.error[lane] = f64::INFINITY;
                    }
                }
            }
            self.accept_or_shrink(stages);
        }
        self.unpack(&mut stages.slopes[0], &mut stages.exchanges);
        Ok(())
    }

    fn measure_error(&self, stages: &mut Stages) {
        let (len, tolerances) = (self.len(), self.tolerances);
        let Stages { slopes, points, step, error, .. } = stages;
        Arg::Shared(0.0).write(len, error);
        for (state, (old, new)) in self.block.block(0).iter().zip(&points[1]).enumerate() {
            let slopes = Stages::slopes_of(slopes, state);
            vectorized!(raise_error(tolerances, slopes, [old, new, step], len, error));
        }
    }

    fn worst_state(&self, stages: &Stages, lane: usize) -> usize {
        let error = |state: usize| {
            let sum = weighted(&ERROR_WEIGHTS, Stages::slopes_of(&stages.slopes, state), lane);
            sum.abs() / self.tolerances.scale(self.block.block(0)[state][lane], stages.points[1][state][lane])
        };
        (0..self.states()).max_by(|&a, &b| error(a).total_cmp(&error(b))).unwrap_or_default()
    }

    fn accept_or_shrink(&mut self, stages: &mut Stages) {
        let (len, span) = (whole_chunks(self.len()), self.span);
        let Stages { slopes: [first, .., last], points, step, error, accepted, .. } = stages;
        let (elapsed, wanted, states) = (&mut *self.elapsed, &mut *self.step, self.block.block_mut(0));
        vectorized! {
            for i in 0..len {
                let accept = (error[i] <= 1.0) & (step[i] > 0.0);
                let factor = 0.9 * rough_inverse_fifth_root(error[i]);
                let next = step[i] * select(factor > 10.0, 10.0, select(factor < 0.05, 0.05, factor));
                let finishes = accept & (step[i] >= span - elapsed[i]);
                elapsed[i] = select(finishes, span, select(accept, elapsed[i] + step[i], elapsed[i]));
                // A last step that was cut short says little about the next piece.
                let keep = (step[i] == 0.0) | (finishes & (next < wanted[i]));
                let shortest = shortest_step(elapsed[i]);
                wanted[i] = select(keep, wanted[i], select(next > shortest, next, shortest));
                accepted[i] = select(accept, 1.0, 0.0);
            }
            for (old, new) in states.iter_mut().zip(&points[1]).chain(first.iter_mut().zip(last.iter())) {
                keep_accepted(accepted, new, &mut old[..len]);
            }
        }
    }
}

/// Raises `error` to that of one state, in units of the tolerance.
#[inline(always)]
fn raise_error(
    tolerances: Tolerances,
    slopes: [&Block; 7],
    [old, new, step]: [&Block; 3],
    len: usize,
    error: &mut Block,
) {
    for i in 0..whole_chunks(len) {
        let ratio = (step[i] * weighted(&ERROR_WEIGHTS, slopes, i)).abs() / tolerances.scale(old[i], new[i]);
        let ratio = select((ratio <= f64::MAX) & (new[i].abs() <= f64::MAX), ratio, f64::INFINITY);
        error[i] = select(ratio > error[i], ratio, error[i]);
    }
}

#[inline(always)]
fn keep_accepted(accepted: &Block, new: &Block, old: &mut [f64]) {
    for i in 0..old.len().min(LANES) {
        old[i] = select(accepted[i] != 0.0, new[i], old[i]);
    }
}

#[test]
fn the_rough_root_is_within_six_percent() {
    for error in (-3000..3000).map(|k| 1.013f64.powi(k)) {
        assert!((rough_inverse_fifth_root(error) / error.powf(-0.2) - 1.0).abs() < 0.06, "{error}");
    }
    assert!(rough_inverse_fifth_root(0.0) > 100.0 && rough_inverse_fifth_root(f64::INFINITY) < 0.01);
}
