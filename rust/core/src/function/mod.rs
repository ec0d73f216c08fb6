//! The elementwise functions that a model may call, with the meaning of NumPy and `scipy.special`.

#![expect(clippy::manual_range_contains, reason = "`contains` short-circuits, and kernels must not branch")]

mod arrays;
pub(crate) mod forms;
#[cfg(test)]
mod tests;

pub use arrays::along_arrays;

use crate::block::{Arg, Block, count};
use crate::density;
use crate::math::incomplete::{Tails, beta_tails, gamma_tails};
use crate::math::{self, quantile, select, special};
use forms::{Cold, Form, Power, eased, patched, staged, vector};

#[inline(always)]
fn truth(condition: bool) -> f64 {
    select(condition, 1.0, 0.0)
}

/// Applies `operation` to whole numbers, and passes on NaN.
fn on_integers(a: f64, b: f64, operation: fn(i64, i64) -> i64) -> f64 {
    if a.is_finite() && b.is_finite() { operation(a as i64, b as i64) as f64 } else { f64::NAN }
}

/// `x` times `log`, which is the logarithm of something made from `y`; 0 if `x` is.
#[inline(always)]
fn times_log(x: f64, y: f64, log: f64) -> f64 {
    select((x == 0.0) & !y.is_nan(), 0.0, x * log)
}

macro_rules! functions {
    (predicates { $($test:ident $test_name:literal $test_form:expr,)* } values { $($rest:tt)* }) => {
        functions!($($test $test_name $test_form,)* $($rest)*);

        impl Function {
            /// Whether the result is always 0 or 1.
            pub fn is_predicate(self) -> bool {
                matches!(self, $(Self::$test)|*)
            }
        }
    };
    ($($variant:ident $name:literal $form:expr,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Function {
            $($variant,)*
        }

        impl Function {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            fn form(self) -> &'static dyn Form {
                match self {
                    $(Self::$variant => &const { $form },)*
                }
            }
        }
    };
}

impl Function {
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|function| function.name() == name)
    }

    /// The number of arguments, at most 4.
    pub fn arity(self) -> usize {
        self.form().arity()
    }

    /// Reads the first [`arity`](Self::arity) arguments. It agrees with `block` bit for bit.
    pub fn scalar(self, args: &[f64]) -> f64 {
        self.form().scalar(args)
    }

    /// Fills `out[..len]`, where `len` is a multiple of [`CHUNK`](crate::block::CHUNK).
    pub fn block(self, args: &[Arg], len: usize, out: &mut Block) {
        self.form().block(args, len, out);
    }

    /// For a test of a draw's argument, how many of `x` pass it. That is quicker than writing it out.
    pub fn count_passing(self, x: &[f64]) -> Option<usize> {
        Some(match self {
            Self::IsCount => count(x, math::is_count),
            Self::IsProbability => count(x, math::is_probability),
            Self::IsNonnegative => count(x, math::is_nonnegative),
            Self::IsPositive => count(x, math::is_positive),
            _ => return None,
        })
    }
}

functions! {
    predicates {
        Not "not" vector!(|x| truth(x == 0.0)),
        And "and" vector!(|a, b| truth((a != 0.0) & (b != 0.0))),
        Or "or" vector!(|a, b| truth((a != 0.0) | (b != 0.0))),
        Xor "xor" vector!(|a, b| truth((a != 0.0) ^ (b != 0.0))),
        IsNan "isnan" vector!(|x| truth(x.is_nan())),
        IsInf "isinf" vector!(|x| truth(x.abs() == f64::INFINITY)),
        IsFinite "isfinite" vector!(|x| truth(x.abs() < f64::INFINITY)),
        // The sign of a computed NaN differs between CPUs, so it is not reported.
        Signbit "signbit" vector!(|x| truth(x.is_sign_negative() & !x.is_nan())),
        IsCount "is_count" vector!(|x| truth(math::is_count(x))),
        IsProbability "is_probability" vector!(|x| truth(math::is_probability(x))),
        IsNonnegative "is_nonnegative" vector!(|x| truth(math::is_nonnegative(x))),
        IsPositive "is_positive" vector!(|x| truth(math::is_positive(x))),
    }
    values {
        Neg "neg" vector!(|x| -x),
        Abs "abs" vector!(|x| x.abs()),
        Sign "sign" vector!(|x| select(x.is_nan(), x, truth(x > 0.0) - truth(x < 0.0))),
        Sqrt "sqrt" vector!(|x| x.sqrt()),
        Cbrt "cbrt" Cold(|[x]| libm::cbrt(x)),
        Floor "floor" vector!(|x| x.floor()),
        Ceil "ceil" vector!(|x| x.ceil()),
        Trunc "trunc" vector!(|x| x.trunc()),
        Rint "rint" vector!(|x| x.round_ties_even()),
        RoundAway "round_away" vector!(|x| x.round()),
        RoundF32 "round_f32" vector!(|x| f64::from(x as f32)),

        Exp "exp" eased!(|x| math::exp(x), if x.abs() <= math::MODERATE => math::exp_moderate(x)),
        Exp2 "exp2" Cold(|[x]| libm::exp2(x)),
        Expm1 "expm1" vector!(|x| math::exp_m1(x)),
        Log "log" eased!(|x| math::ln(x), if (x >= 1e-300) & (x <= f64::MAX) => math::ln_positive(x)),
        Log2 "log2" Cold(|[x]| libm::log2(x)),
        Log10 "log10" Cold(|[x]| libm::log10(x)),
        Log1p "log1p" vector!(|x| math::ln_1p(x)),
        Pow "pow" Power,

        Sin "sin" patched!(|x| math::sin(x), if x.abs() >= math::ANGLE_LIMIT => libm::sin(x)),
        Cos "cos" patched!(|x| math::cos(x), if x.abs() >= math::ANGLE_LIMIT => libm::cos(x)),
        Tan "tan" Cold(|[x]| libm::tan(x)),
        Asin "asin" Cold(|[x]| libm::asin(x)),
        Acos "acos" Cold(|[x]| libm::acos(x)),
        Atan "atan" Cold(|[x]| libm::atan(x)),
        Atan2 "atan2" Cold(|[y, x]| libm::atan2(y, x)),
        Sinh "sinh" Cold(|[x]| libm::sinh(x)),
        Cosh "cosh" Cold(|[x]| libm::cosh(x)),
        Tanh "tanh" vector!(|x| math::tanh(x)),
        Asinh "asinh" Cold(|[x]| libm::asinh(x)),
        Acosh "acosh" Cold(|[x]| if x < 1.0 { f64::NAN } else { libm::acosh(x) }),
        Atanh "atanh" Cold(|[x]| libm::atanh(x)),
        Hypot "hypot" Cold(|[a, b]| libm::hypot(a, b)),

        Minimum "minimum" vector!(|a, b| select((a < b) | a.is_nan(), a, b)),
        Maximum "maximum" vector!(|a, b| select((a > b) | a.is_nan(), a, b)),
        Fmin "fmin" vector!(|a, b| select((a < b) | b.is_nan(), a, b)),
        Fmax "fmax" vector!(|a, b| select((a > b) | b.is_nan(), a, b)),
        Mod "mod" Cold(|[a, b]| special::divmod(a, b).1),
        Fmod "fmod" Cold(|[a, b]| libm::fmod(a, b)),
        FloorDivide "floor_divide" Cold(|[a, b]| special::divmod(a, b).0),
        Copysign "copysign" vector!(|a, b| select(b.is_nan(), a.abs(), a.copysign(b))),
        Nextafter "nextafter" Cold(|[a, b]| libm::nextafter(a, b)),
        Heaviside "heaviside" vector!(|x, at_zero| select(x == 0.0, at_zero, select(x.is_nan(), x, truth(x > 0.0)))),

        Expit "expit" vector!(|x| math::expit(x)),
        Logit "logit" vector!(|p| math::logit(p)),
        LogExpit "log_expit" vector!(|x| -math::logaddexp(0.0, -x)),
        Logaddexp "logaddexp" vector!(|a, b| math::logaddexp(a, b)),
        Xlogy "xlogy" vector!(|x, y| times_log(x, y, math::ln(y))),
        Xlog1py "xlog1py" vector!(|x, y| times_log(x, y, math::ln_1p(y))),

        Gamma "gamma" Cold(|[x]| libm::tgamma(x)),
        Lgamma "lgamma" patched!(|x| math::ln_gamma(x), if x < 0.0 => select(x.is_finite(), libm::lgamma(x), x)),
        Digamma "digamma" Cold(|[x]| special::digamma(x)),
        Trigamma "trigamma" Cold(|[x]| special::trigamma(x)),
        Betaln "betaln" Cold(|[a, b]| special::betaln(a, b)),
        Gammainc "gammainc" Cold(|[a, x]| gamma_tails(a, x).lower),
        Gammaincc "gammaincc" Cold(|[a, x]| gamma_tails(a, x).upper),
        Gammaincinv "gammaincinv" Cold(|[a, p]| quantile::gamma_quantile(a, Tails::from_lower(p))),
        Gammainccinv "gammainccinv" Cold(|[a, p]| quantile::gamma_quantile(a, Tails::from_upper(p))),
        Betainc "betainc" Cold(|[a, b, x]| beta_tails(a, b, x).lower),
        Betaincc "betaincc" Cold(|[a, b, x]| beta_tails(a, b, x).upper),
        Betaincinv "betaincinv" Cold(|[a, b, p]| quantile::beta_quantile(a, b, Tails::from_lower(p))),

        Erf "erf" Cold(|[x]| libm::erf(x)),
        Erfc "erfc" vector!(|x| math::erfc(x)),
        Erfinv "erfinv" Cold(|[y]| quantile::erfinv(y)),
        Erfcinv "erfcinv" Cold(|[y]| quantile::erfcinv(y)),
        Ndtr "ndtr" vector!(|x| math::ndtr(x)),
        LogNdtr "log_ndtr" Cold(|[x]| special::log_ndtr(x)),
        Ndtri "ndtri" Cold(|[p]| quantile::ndtri(p)),
        NdtriExp "ndtri_exp" Cold(|[y]| quantile::ndtri_exp(y)),

        BitAnd "bit_and" Cold(|[a, b]| on_integers(a, b, |a, b| a & b)),
        BitOr "bit_or" Cold(|[a, b]| on_integers(a, b, |a, b| a | b)),
        BitXor "bit_xor" Cold(|[a, b]| on_integers(a, b, |a, b| a ^ b)),
        WrapI32 "wrap_i32" Cold(|[x]| on_integers(x, 0.0, |x, _| i64::from(x as i32))),
        MulI32 "mul_i32" Cold(|[a, b]| on_integers(a, b, |a, b| i64::from(a.wrapping_mul(b) as i32))),

        PoissonLogpmf "poisson_logpmf"
            staged!(|x, mean| density::poisson_logpmf, density::poisson_constant[x]),
        BinomialLogpmf "binomial_logpmf"
            staged!(|x, size, prob| density::binomial_logpmf, density::binomial_constant[x, size]),
        NegbinomialLogpmf "negbinomial_logpmf"
            staged!(|x, mean, size| density::negbinomial_logpmf, density::negbinomial_constant[x, size]),
        BetabinomialLogpmf "betabinomial_logpmf"
            staged!(|x, size, prob, theta| density::betabinomial_logpmf, density::betabinomial_constant[prob, theta]),
        BetabinomialCdf "betabinomial_cdf"
            Cold(|[x, size, prob, theta]| density::betabinomial_cdf(x, size, prob, theta)),
        HypergeometricLogpmf "hypergeometric_logpmf"
            Cold(|[x, good, bad, drawn]| density::hypergeometric_logpmf(x, good, bad, drawn)),
        HypergeometricCdf "hypergeometric_cdf"
            Cold(|[x, good, bad, drawn]| density::hypergeometric_cdf(x, good, bad, drawn)),
        GammaLogpdf "gamma_logpdf"
            staged!(|x, shape, scale| density::gamma_logpdf, density::gamma_constant[shape]),
        BetaLogpdf "beta_logpdf" Cold(|[x, a, b]| density::beta_logpdf(x, a, b)),
        StudentTLogpdf "student_t_logpdf"
            staged!(|x, df| density::student_t_logpdf, density::student_t_constant[df]),
        LogNormalInterval "log_normal_interval" vector!(|low, high| math::log_normal_interval(low, high)),
    }
}
