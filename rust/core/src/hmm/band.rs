//! Transition matrices, kept as the 8 by 8 tiles that hold their band, and built only where they are visited.

use super::Chain;
use super::survey::AMPLE;
use crate::error::{Error, Result, allocate};
use crate::vectorized;

pub const SIDE: usize = 8;
pub type Eight = [f64; SIDE];

/// Matrices for this many distinct steps are kept: enough for the months of a year.
const MATRICES_KEPT: usize = 16;

/// A value for each cell, padded to whole tiles.
pub fn per_cell(cells: usize, value: f64) -> Result<Vec<Eight>> {
    allocate(cells.div_ceil(SIDE), [value; SIDE])
}

#[inline(always)]
pub fn total(x: &Eight) -> f64 {
    ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))
}

/// `f64::max` spends instructions on NaN, which never gets this far.
#[inline(always)]
pub fn greater(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

#[inline(always)]
pub fn greatest(x: &Eight) -> f64 {
    greater(
        greater(greater(x[0], x[4]), greater(x[2], x[6])),
        greater(greater(x[1], x[5]), greater(x[3], x[7])),
    )
}

/// How much of a matrix is kept, and how.
#[derive(Clone, Copy, Debug)]
pub struct Band {
    /// Entries below `exp(-depth)` may be left out. It is infinite for the whole matrix.
    pub depth: f64,
    /// Whether entries are logarithms.
    pub log: bool,
}

impl Band {
    /// The entry of an impossible move.
    pub fn blank(self) -> f64 {
        if self.log { f64::NEG_INFINITY } else { 0.0 }
    }
}

/// A run of probabilities along one axis. `SIDE` blanks lie before and after them in `padded`.
#[derive(Clone, Debug, Default)]
pub struct Factor {
    pub first: usize,
    pub stride: usize,
    pub padded: Vec<f64>,
    /// Room for whatever fills it to work in.
    pub work: Vec<f64>,
}

impl Factor {
    /// Starts afresh with `len` blanks, and returns them.
    pub fn reset(&mut self, first: usize, len: usize, band: Band) -> &mut [f64] {
        self.first = first;
        self.padded.clear();
        self.padded.resize(len + 2 * SIDE, band.blank());
        &mut self.padded[SIDE..SIDE + len]
    }

    pub fn values(&self) -> &[f64] {
        &self.padded[SIDE..self.padded.len() - SIDE]
    }
}

/// Where one cell leads: the outer product of the factors, of which the last has a stride of 1.
#[derive(Clone, Debug, Default)]
pub struct Row {
    pub factors: Vec<Factor>,
    /// The probability of staying on the grid, by which the row has been divided.
    pub sum: f64,
    /// The sd of the move along each axis, in cells; infinite where the cells lose nothing.
    pub spreads: Vec<f64>,
}

impl Row {
    /// Calls `run` with the first cell and the weight of each copy of the last factor.
    pub fn for_each_run(&self, band: Band, run: &mut impl FnMut(usize, f64)) {
        fn descend(
            factors: &[Factor],
            cell: usize,
            weight: f64,
            log: bool,
            run: &mut impl FnMut(usize, f64),
        ) {
            match factors {
                [] => {}
                [last] => run(cell + last.first, weight),
                [outer, rest @ ..] => {
                    for (k, &value) in outer.values().iter().enumerate() {
                        let weight = if log { weight + value } else { weight * value };
                        descend(rest, cell + (outer.first + k) * outer.stride, weight, log, run);
                    }
                }
            }
        }
        descend(&self.factors, 0, if band.log { 0.0 } else { 1.0 }, band.log, run);
    }
}

/// `self.0[r][c]` is the entry from row r of a group to cell c of a chunk.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Tile(pub [Eight; SIDE]);

#[derive(Clone, Copy)]
pub struct Head {
    pub chunk: usize,
    pub greatest: f64,
}

/// Eight consecutive rows.
#[derive(Default)]
pub struct Group {
    /// In the order of their chunks.
    pub heads: Vec<Head>,
    pub tiles: Vec<Tile>,
    /// For each row, the probability of leaving the grid.
    pub lost: Eight,
    pub spreads: Vec<Eight>,
    /// Whether every row is wide, and loses next to nothing.
    pub is_plain: bool,
    /// Rows that the model could not give. They are blank, and an error only if the chain gets there.
    faults: Vec<(usize, Error)>,
}

impl Group {
    #[inline]
    pub fn raise_if_reached(&mut self, weights: &Eight, blank: f64) -> Result<()> {
        match self.faults.iter().position(|&(row, _)| weights[row] > blank) {
            Some(index) => Err(self.faults.swap_remove(index).1),
            None => Ok(()),
        }
    }

    pub fn tile(&self, chunk: usize) -> Option<&Tile> {
        self.heads.binary_search_by_key(&chunk, |head| head.chunk).ok().map(|index| &self.tiles[index])
    }
}

/// Gathers rows into tiles.
#[derive(Default)]
struct Builder {
    row: Row,
    tiles: Vec<Tile>,
    chunks: Vec<usize>,
    /// For each chunk of cells, one more than its place in `tiles`, or 0.
    places: Vec<usize>,
}

impl Builder {
    fn build(&mut self, chain: &mut dyn Chain, index: usize, band: Band) -> Result<Group> {
        let (cells, axes) = (chain.grid().cells(), chain.grid().axes.len());
        let mut group = Group { spreads: vec![[f64::INFINITY; SIDE]; axes], ..Group::default() };
        self.places.resize(cells.div_ceil(SIDE), 0);
        self.chunks.drain(..).for_each(|chunk| self.places[chunk] = 0);
        self.tiles.clear();
        chain.control().check()?;
        for r in 0..SIDE.min(cells - index * SIDE) {
            match chain.row(index * SIDE + r, band, &mut self.row) {
                Ok(()) => self.scatter(r, band),
                Err(fault @ (Error::Fault(_) | Error::Numerical(_))) => {
                    group.faults.push((r, fault));
                    continue;
                }
                Err(error) => return Err(error),
            }
            group.lost[r] = (1.0 - self.row.sum).max(0.0);
            group
                .spreads
                .iter_mut()
                .zip(&self.row.spreads)
                .for_each(|(spreads, &spread)| spreads[r] = spread);
        }
        group.is_plain =
            total(&group.lost) < 1e-13 && group.spreads.as_flattened().iter().all(|&spread| spread >= AMPLE);
        self.chunks.sort_unstable();
        group.tiles.reserve_exact(self.chunks.len());
        group.heads.reserve_exact(self.chunks.len());
        let least = if band.log { -band.depth } else { (-band.depth).exp() };
        vectorized! {
            for &chunk in &self.chunks {
                let tile = &self.tiles[self.places[chunk] - 1];
                let mut tops = tile.0[0];
                for row in &tile.0 {
                    for c in 0..SIDE {
                        tops[c] = greater(tops[c], row[c]);
                    }
                }
                if greatest(&tops) > least {
                    group.heads.push(Head { chunk, greatest: greatest(&tops) });
                    group.tiles.push(*tile);
                }
            }
        }
        Ok(group)
    }

    fn scatter(&mut self, r: usize, band: Band) {
        let Self { row, tiles, chunks, places } = self;
        let Some(last) = row.factors.last() else { return };
        let len = last.values().len();
        row.for_each_run(band, &mut |first, weight| {
            let (scale, shift) = if band.log { (1.0, weight) } else { (weight, 0.0) };
            let pieces = last.padded[SIDE - first % SIDE..].as_chunks::<SIDE>().0;
            vectorized! {
                for (chunk, piece) in (first / SIDE..(first + len).div_ceil(SIDE)).zip(pieces) {
                    if places[chunk] == 0 {
                        tiles.push(Tile([[band.blank(); SIDE]; SIDE]));
                        chunks.push(chunk);
                        places[chunk] = tiles.len();
                    }
                    // Two runs may share a chunk, each blank where the other is not.
                    let mut entries = tiles[places[chunk] - 1].0[r];
                    for c in 0..SIDE {
                        entries[c] = greater(entries[c], piece[c] * scale + shift);
                    }
                    tiles[places[chunk] - 1].0[r] = entries;
                }
            }
        });
    }
}

/// Unlike `==`, it makes no call to the C library, which is slow for the usual key: an empty one.
pub fn same_key(a: &[u64], b: &[u64]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a == b)
}

struct Matrix {
    key: Vec<u64>,
    groups: Vec<Option<Box<Group>>>,
}

/// The matrices of a chain's steps. Steps with the same key share one.
pub struct Transitions {
    pub band: Band,
    /// Whether a band too large for memory is an error, rather than built anew at each step.
    pub must_fit: bool,
    matrices: Vec<Matrix>,
    current: usize,
    key: Vec<u64>,
    bytes: usize,
    builder: Builder,
    unkept: Group,
}

impl Transitions {
    pub fn new(band: Band) -> Self {
        let (matrices, key, builder, unkept) = Default::default();
        Self { band, must_fit: false, matrices, current: 0, key, bytes: 0, builder, unkept }
    }

    /// Turns to step `step` of the interval that ends at observation `n`.
    pub fn select(&mut self, chain: &mut dyn Chain, n: usize, step: usize) -> Result<()> {
        self.key.clear();
        chain.select(n, step, &mut self.key)?;
        if let Some(index) = self.matrices.iter().position(|matrix| same_key(&matrix.key, &self.key)) {
            self.current = index;
            return Ok(());
        }
        if self.matrices.len() == MATRICES_KEPT || self.bytes > chain.memory() / 4 {
            self.matrices.clear();
            self.bytes = 0;
        }
        let groups = (0..chain.grid().cells().div_ceil(SIDE)).map(|_| None).collect();
        self.current = self.matrices.len();
        self.matrices.push(Matrix { key: self.key.clone(), groups });
        Ok(())
    }

    /// Rows `8 * index` and up of the selected step.
    #[inline]
    pub fn group(&mut self, chain: &mut dyn Chain, index: usize) -> Result<&mut Group> {
        let groups = &mut self.matrices[self.current].groups;
        if groups[index].is_none() {
            let group = self.builder.build(chain, index, self.band)?;
            let bytes = group.tiles.len() * (size_of::<Tile>() + size_of::<Head>());
            let whole = bytes as f64 * groups.len() as f64;
            if self.must_fit && whole > chain.memory() as f64 {
                return Err(Error::invalid(format!(
                    "On this grid of {} cells the band of the transition matrix needs about {:.1} GB, and the \
                     limit is {:.1} GB (a third of the memory). Use fewer cells: a few to each sd of a step are \
                     enough.",
                    chain.grid().cells(),
                    whole / 1e9,
                    chain.memory() as f64 / 1e9,
                )));
            }
            if self.bytes + bytes > chain.memory() {
                self.unkept = group;
            } else {
                self.bytes += bytes;
                groups[index] = Some(Box::new(group));
            }
        }
        Ok(groups[index].as_deref_mut().unwrap_or(&mut self.unkept))
    }
}
