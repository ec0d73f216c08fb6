//! The family tree of a filter's particles. Lines that have died out are pruned, so that its size is
//! about the length of the series plus n log n for n particles (Jacob, Murray and Rubenthaler 2015).

use crate::random::{Key, Stream};
use crate::swarm::Swarm;

/// The particles of one time that had offspring.
#[derive(Default)]
struct Generation {
    /// By particle.
    states: Vec<f64>,
    /// Positions in the generation before, in order.
    parents: Vec<u32>,
}

#[derive(Default)]
pub struct Ancestry {
    width: usize,
    generations: Vec<Generation>,
    /// For each current particle, its position in the last generation.
    leaves: Vec<u32>,
    size: usize,
    size_after_pruning: usize,
}

/// Renumbers an ordered list 0, 1, 2, ..., and calls `keep` with each old number.
fn renumber(positions: &mut [u32], mut keep: impl FnMut(usize)) -> usize {
    let (mut count, mut last) = (0, None);
    for position in positions {
        if last.replace(*position) != Some(*position) {
            keep(*position as usize);
            count += 1;
        }
        *position = count - 1;
    }
    count as usize
}

impl Ancestry {
    /// Starts from every particle of `swarm`, following its first `width` columns.
    pub fn new(swarm: &Swarm, width: usize) -> Self {
        let everyone: Vec<u32> = (0..swarm.count() as u32).collect();
        let mut tree = Self { width, leaves: vec![0; swarm.count()], ..Self::default() };
        tree.push(swarm, &everyone);
        tree
    }

    /// Adds the current particles, now advanced to `swarm`, and makes their offspring current.
    pub fn push(&mut self, swarm: &Swarm, ancestors: &[u32]) {
        let (mut generation, mut leaves) = (Generation::default(), ancestors.to_vec());
        self.size += renumber(&mut leaves, |particle| {
            generation.states.extend((0..self.width).map(|column| swarm.get(particle, column)));
            generation.parents.push(self.leaves[particle]);
        });
        self.leaves = leaves;
        self.generations.push(generation);
        if self.size > 2 * self.size_after_pruning + 4096 {
            self.prune();
        }
    }

    fn prune(&mut self) {
        for index in (1..self.generations.len()).rev() {
            let (old, mut kept) = (std::mem::take(&mut self.generations[index - 1]), Generation::default());
            let count = renumber(&mut self.generations[index].parents, |position| {
                kept.states.extend_from_slice(&old.states[position * self.width..][..self.width]);
                kept.parents.push(old.parents[position]);
            });
            self.size -= old.parents.len() - count;
            self.generations[index - 1] = kept;
        }
        self.size_after_pruning = self.size;
    }

    /// The line of a current particle, picked uniformly.
    pub fn random_path(&self, key: Key) -> Vec<f64> {
        let pick = Stream::new(key).uniform() * self.leaves.len() as f64;
        self.path((pick as usize).min(self.leaves.len() - 1))
    }

    /// The states of a current particle's line, by time and then by column, from the first swarm on.
    pub fn path(&self, particle: usize) -> Vec<f64> {
        let (mut path, mut position) =
            (vec![0.0; self.generations.len() * self.width], self.leaves[particle] as usize);
        for (generation, row) in self.generations.iter().zip(path.chunks_mut(self.width.max(1))).rev() {
            row.copy_from_slice(&generation.states[position * self.width..][..self.width]);
            position = generation.parents[position] as usize;
        }
        path
    }
}
