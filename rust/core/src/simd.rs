//! Run-time choice of instruction set, so that one portable build uses the widest vectors it finds.

#[cfg(target_arch = "x86_64")]
mod target {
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
    #[inline(always)]
    pub fn vectorize<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    pub fn level() -> &'static str {
        if cfg!(target_arch = "aarch64") { "neon" } else { "baseline" }
    }
}

pub use target::{level, vectorize};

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
