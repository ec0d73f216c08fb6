//! When the steps between two times fall. Every algorithm takes its steps from here.

/// The relative slack, 2^-26, within which a span counts as a whole number of steps.
const SLACK: f64 = 1.0 / (1u64 << 26) as f64;

/// Whether two times differ only by rounding.
#[inline]
pub fn same_time(a: f64, b: f64) -> bool {
    (a - b).abs() <= 8.0 * f64::EPSILON * a.abs().min(b.abs())
}

#[derive(Clone, Copy, Debug)]
pub enum Scheme {
    /// The fewest equal steps that are no longer than this.
    Euler(f64),
    /// Steps of exactly this length, counted from the origin.
    Discrete(f64),
    OneStep,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Steps {
    pub count: u64,
    pub dt: f64,
    start: f64,
    /// Step k starts at `base + (skipped + k) * span / parts`.
    base: f64,
    skipped: f64,
    span: f64,
    parts: f64,
}

impl Scheme {
    pub fn is_valid(self) -> bool {
        match self {
            Self::Euler(dt) | Self::Discrete(dt) => dt > 0.0,
            Self::OneStep => true,
        }
    }

    /// The steps from `start` to `end`, for a process that began at `origin`.
    pub fn steps(self, origin: f64, start: f64, end: f64) -> Steps {
        let span = end - start;
        let equal = |count: f64| {
            let parts = count.max(1.0);
            Steps { count: count as u64, dt: span / parts, start, base: start, skipped: 0.0, span, parts }
        };
        match self {
            Self::OneStep => equal(1.0),
            Self::Euler(_) if span <= 0.0 => equal(0.0),
            Self::Euler(dt) => equal((span / dt / (1.0 + SLACK)).ceil().max(1.0)),
            Self::Discrete(dt) => {
                // Past a million steps, a relative slack would grow to a real part of a step.
                let complete = |time: f64| {
                    let steps = (time - origin) / dt;
                    (steps / (1.0 - SLACK)).min(steps + 1.0 / 64.0).floor()
                };
                let (skipped, count) = (complete(start), complete(end) - complete(start));
                Steps { count: count as u64, dt, start, base: origin, skipped, span: dt, parts: 1.0 }
            }
        }
    }
}

impl Steps {
    /// The start of step `k`, found from its index so that rounding does not pile up.
    pub fn time(&self, k: u64) -> f64 {
        let time = self.base + (self.skipped + k as f64) * self.span / self.parts;
        if same_time(time, self.start) { self.start } else { time }
    }
}
