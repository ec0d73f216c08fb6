//! Run-time choice of instruction set, so that one portable build uses the widest vectors it finds.

#[cfg(target_arch = "x86_64")]
mod target {
    use pulp::cast;
    use pulp::x86::{V3, V4};
    use std::sync::LazyLock;

    #[derive(Clone, Copy)]
    enum Level {
        Avx512(V4),
        Avx2(V3),
        Baseline,
    }

    static LEVEL: LazyLock<Level> = LazyLock::new(|| {
        let cap = std::env::var("POMPRS_SIMD").unwrap_or_default().to_lowercase();
        match (V4::try_new(), V3::try_new()) {
            _ if cap == "baseline" => Level::Baseline,
            (Some(simd), _) if cap != "avx2" => Level::Avx512(simd),
            (_, Some(simd)) => Level::Avx2(simd),
            _ => Level::Baseline,
        }
    });

    #[inline(always)]
    pub fn vectorize<R>(kernel: impl FnOnce() -> R) -> R {
        match *LEVEL {
            Level::Avx512(simd) => simd.vectorize(kernel),
            Level::Avx2(simd) => simd.vectorize(kernel),
            Level::Baseline => baseline(kernel),
        }
    }

    /// Sets `to[i] = from[order[i] % 256]`, where those positions are in order.
    pub fn pick_in_order(from: &[f64; 256], order: &[u32], to: &mut [f64]) {
        let Level::Avx512(simd) = *LEVEL else { return super::pick(from, order, to) };
        // Eight picks mostly lie within sixteen neighbours, which one instruction can permute.
        simd.vectorize(
            #[inline(always)]
            || {
                let ((eights, rest), cpu) = (order.as_chunks::<8>(), simd.avx512f);
                for (order, to) in eights.iter().zip(to.as_chunks_mut::<8>().0) {
                    let start = usize::from(order[0] as u8).min(240);
                    if let ([low, high, ..], _) = from[start..start + 16].as_chunks::<8>()
                        && usize::from(order[7] as u8) < start + 16
                    {
                        let places = cpu._mm512_cvtepu32_epi64(cast(*order));
                        let places = cpu._mm512_sub_epi64(places, cast([start; 8]));
                        *to = cast(cpu._mm512_permutex2var_pd(cast(*low), places, cast(*high)));
                    } else {
                        *to = order.map(|place| from[usize::from(place as u8)]);
                    }
                }
                super::pick(from, rest, &mut to[8 * eights.len()..]);
            },
        );
    }

    /// Out of line, so that callers do not carry the slowest copy of each kernel.
    #[inline(never)]
    fn baseline<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    pub fn level() -> &'static str {
        match *LEVEL {
            Level::Avx512(_) => "avx512",
            Level::Avx2(_) => "avx2",
            Level::Baseline => "baseline",
        }
    }
}

/// NEON and fused multiply-add are part of every 64-bit ARM, so there is nothing to choose.
#[cfg(not(target_arch = "x86_64"))]
mod target {
    pub fn pick_in_order(from: &[f64; 256], order: &[u32], to: &mut [f64]) {
        super::pick(from, order, to);
    }

    #[inline(always)]
    pub fn vectorize<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    pub fn level() -> &'static str {
        if cfg!(target_arch = "aarch64") { "neon" } else { "baseline" }
    }
}

pub use target::{level, pick_in_order, vectorize};

/// Left to the baseline, where LLVM cannot choose the slow gather instructions.
#[inline(never)]
fn pick(from: &[f64; 256], order: &[u32], to: &mut [f64]) {
    for (to, &place) in to.iter_mut().zip(order) {
        *to = from[usize::from(place as u8)];
    }
}

/// Compiles the enclosed code once for each instruction set, and runs the best.
///
/// Whatever it calls must be `#[inline(always)]` or dispatch for itself: code that escapes is
/// compiled for the baseline, where `mul_add` is a library call and some forty times slower.
#[macro_export]
macro_rules! vectorized {
    ($($code:tt)*) => {
        $crate::simd::vectorize(#[inline(always)] || { $($code)* })
    };
}
