//! Runs block kernels along whole arrays.

use crate::block::{Arg, Block, LANES, padded};

/// Calls `kernel(args, len, block)` on each stretch of `out`. Each array is as long as `out`, or
/// has one value, which is shared.
pub fn along_arrays(arrays: &[&[f64]], out: &mut [f64], mut kernel: impl FnMut(&[Arg], usize, &mut Block)) {
    let (mut inputs, mut result) = (vec![Block::default(); arrays.len()], Block::default());
    for (index, out) in out.chunks_mut(LANES).enumerate() {
        let (live, len) = (out.len(), padded(out.len()));
        let args = arrays.iter().zip(&mut inputs).map(|(array, block)| match array {
            [shared] => Arg::Shared(*shared),
            _ => {
                block[..live].copy_from_slice(&array[index * LANES..][..live]);
                block[live..len].fill(f64::NAN);
                Arg::Each(block)
            }
        });
        kernel(&args.collect::<Vec<_>>(), len, &mut result);
        out.copy_from_slice(&result[..live]);
    }
}
