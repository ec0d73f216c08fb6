//! The cells that stand for the states. They are numbered with the last axis varying fastest.

/// Equal cells along one state.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub lower: f64,
    pub width: f64,
    pub cells: usize,
    /// Each cell is a whole number, and holds a probability rather than an integral.
    pub integer: bool,
}

impl Axis {
    pub fn edge(&self, index: usize) -> f64 {
        self.lower + index as f64 * self.width
    }

    pub fn midpoint(&self, cell: usize) -> f64 {
        self.lower + (cell as f64 + 0.5) * self.width
    }

    /// The cell that holds `x`, or the nearer end.
    pub fn nearest(&self, x: f64) -> usize {
        (((x - self.lower) / self.width) as usize).min(self.cells - 1)
    }
}

#[derive(Clone, Debug)]
pub struct Grid {
    pub axes: Vec<Axis>,
    pub names: Vec<String>,
}

impl Grid {
    pub fn cells(&self) -> usize {
        self.axes.iter().map(|axis| axis.cells).product()
    }

    /// How far apart neighbours along `axis` are numbered.
    pub fn stride(&self, axis: usize) -> usize {
        self.axes[axis + 1..].iter().map(|axis| axis.cells).product()
    }

    pub fn position(&self, cell: usize, axis: usize) -> usize {
        cell / self.stride(axis) % self.axes[axis].cells
    }

    pub fn midpoint(&self, cell: usize, axis: usize) -> f64 {
        self.axes[axis].midpoint(self.position(cell, axis))
    }

    /// Sums the cells' `weights` over every axis but one.
    pub fn marginal(&self, weights: &[f64], axis: usize, out: &mut Vec<f64>) {
        let (stride, count) = (self.stride(axis), self.axes[axis].cells);
        out.clear();
        out.resize(count, 0.0);
        for slab in weights[..self.cells()].chunks(stride * count) {
            if stride == 1 {
                out.iter_mut().zip(slab).for_each(|(total, weight)| *total += weight);
            } else {
                out.iter_mut()
                    .zip(slab.chunks(stride))
                    .for_each(|(total, run)| *total += run.iter().sum::<f64>());
            }
        }
    }

    /// Such as `S = 3, I = 10`.
    pub fn describe(&self, cell: usize) -> String {
        let rounded = |x: f64| format!("{x:.11e}").parse().unwrap_or(x);
        let parts = self
            .names
            .iter()
            .enumerate()
            .map(|(k, name)| format!("{name} = {}", rounded(self.midpoint(cell, k))));
        parts.collect::<Vec<_>>().join(", ")
    }
}
