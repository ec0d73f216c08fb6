//! Resets of accumulators, and pulses. They move the point from which the next step starts, so that they need
//! not land on a cell.

use super::probe::Probe;
use crate::error::Result;
use crate::model::{Run, Scheme, Steps, Variable, same_time};
use crate::swarm::Swarm;

/// All that happens to the states between one step and the next.
#[derive(Clone, Copy, Default)]
pub struct Jumps<'a> {
    reset: bool,
    pulses: &'a [(f64, usize)],
}

impl Jumps<'_> {
    pub fn is_empty(&self) -> bool {
        !self.reset && self.pulses.is_empty()
    }

    /// Appends all that their effect depends on.
    pub fn describe(&self, run: &Run, key: &mut Vec<u64>) {
        key.extend([u64::from(self.reset), self.pulses.len() as u64]);
        for &(time, pulse) in self.pulses {
            let moment = run.moment(time, f64::NAN);
            key.push(pulse as u64);
            for &variable in &run.model.pulses[pulse].component.inputs {
                if matches!(variable, Variable::Time | Variable::Covariate(_)) {
                    key.push(run.read(&[], &moment, variable).at(0).to_bits());
                }
            }
        }
    }

    /// Where they take each of the `points`.
    pub fn apply(&self, probe: &mut Probe, points: &Swarm) -> Result<Swarm> {
        let (run, mut points) = (probe.run, points.clone());
        if self.reset {
            run.model.accumulators.iter().for_each(|&state| points.set_column(state, |_| 0.0));
        }
        for &(time, pulse) in self.pulses {
            let update = &run.model.pulses[pulse];
            probe.moment = run.moment(time, f64::NAN);
            let columns = probe.columns(&update.component, None, &points)?;
            for (values, &state) in columns.iter().zip(&update.targets) {
                points.set_column(state, |lane| values[lane]);
            }
        }
        Ok(points)
    }
}

/// Some jumps, and the steps from them to the next.
pub struct Leg<'a> {
    pub jumps: Jumps<'a>,
    pub steps: Steps,
}

impl Leg<'_> {
    /// Jumps that no step follows make a move of their own.
    pub fn moves(&self) -> u64 {
        self.steps.count.max(u64::from(!self.jumps.is_empty()))
    }
}

/// The interval that leads to observation `n`, cut at its pulses as [`Run::advance`] cuts it.
pub fn legs<'a>(run: Run<'a>, scheme: Scheme, n: usize) -> impl Iterator<Item = Leg<'a>> {
    let ((mut start, end), origin) = (run.timeline.interval(n), run.timeline.origin);
    let mut left = Some(run.model.pulses_between(start, end));
    let mut reset = !run.model.accumulators.is_empty();
    std::iter::from_fn(move || {
        let (pulses, reset) = (left.take()?, std::mem::take(&mut reset));
        for (taken, &(time, _)) in pulses.iter().enumerate() {
            if same_time(time, start) {
                continue;
            }
            let steps = scheme.steps(origin, start, time);
            start = time;
            if steps.count > 0 {
                left = Some(&pulses[taken..]);
                return Some(Leg { jumps: Jumps { reset, pulses: &pulses[..taken] }, steps });
            }
        }
        Some(Leg { jumps: Jumps { reset, pulses }, steps: scheme.steps(origin, start, end) })
    })
}
