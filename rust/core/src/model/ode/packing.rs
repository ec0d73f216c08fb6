//! Some lanes need far more steps than others. Moving those to the front lets the solver leave out the rest.

use super::Piece;
use crate::block::{Block, CHUNK, count, padded};

/// Packing is worth its cost if it leaves out this many lanes.
const WORTH: usize = 2 * CHUNK;

/// Pairs of lanes that have changed places, in order.
pub type Exchanges = Vec<(u8, u8)>;

impl Piece<'_, '_, '_> {
    /// No lane may be marked as stiff yet. `slopes` has a block for each state.
    pub(super) fn pack(&mut self, slopes: &mut [Block], exchanges: &mut Exchanges) {
        let (len, span, earlier) = (self.len(), self.span, exchanges.len());
        let open = count(&self.elapsed[..len], |elapsed| elapsed < span);
        let width = padded(open);
        if open == 0 || width + WORTH > len {
            return;
        }
        let done = (0..width).filter(|&lane| self.elapsed[lane] >= span);
        let behind = (width..len).filter(|&lane| self.elapsed[lane] < span);
        exchanges.extend(behind.zip(done).map(|(a, b)| (a as u8, b as u8)));
        self.exchange(slopes, exchanges[earlier..].iter());
        self.field.set_count(width);
    }

    /// Puts every lane back in its place.
    pub(super) fn unpack(&mut self, slopes: &mut [Block], exchanges: &mut Exchanges) {
        if self.field.call.count < self.block.count {
            self.exchange(slopes, exchanges.iter().rev());
            self.field.set_count(self.block.count);
        }
        exchanges.clear();
    }

    fn exchange<'a>(&mut self, slopes: &mut [Block], pairs: impl Iterator<Item = &'a (u8, u8)> + Clone) {
        for column in
            self.block.block_mut(0).iter_mut().chain(slopes).chain([&mut *self.elapsed, &mut *self.step])
        {
            pairs.clone().for_each(|&(a, b)| column.swap(a.into(), b.into()));
        }
    }
}
