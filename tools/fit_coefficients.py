"""Fit the polynomials of the vector maths in 50-digit arithmetic.

python tools/fit_coefficients.py > rust/core/src/math/coefficients.rs && cargo fmt
"""

import mpmath as mp

mp.mp.dps = 50


def stirling_error(x):
    return mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2


def scaled_erfc(t):
    if t == 1:
        return 2 / mp.sqrt(mp.pi)
    x = 3.75 * (1 + t) / (1 - t)
    return (1 + 2 * x) * mp.exp(x * x) * mp.erfc(x)


HALF_LN2 = mp.log(2) / 2
EIGHTH_TURN = mp.pi / 4

# name: (what is fitted, function, interval, terms)
FITS = {
    "EXP": (
        "(exp(r) - 1 - r) / r^2 for |r| <= ln(2) / 2",
        lambda r: mp.hyp1f1(1, 3, r) / 2,
        [-HALF_LN2, HALF_LN2],
        11,
    ),
    "LOG": (
        "(2 atanh(s) / s - 2) / s^2, in s^2, for |s| <= 3 - sqrt(8)",
        lambda z: (2 * mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 2) / z,
        [0, 0.02944],
        8,
    ),
    "SIN": ("sin(x) / x, in x^2, for |x| <= pi / 4", lambda z: mp.sinc(mp.sqrt(z)), [0, EIGHTH_TURN**2], 7),
    "COS": ("cos(x), in x^2, for |x| <= pi / 4", lambda z: mp.cos(mp.sqrt(z)), [0, EIGHTH_TURN**2], 8),
    "STIRLING": (
        "x times the error of Stirling's formula, in 1 / x^2, for x >= 8",
        lambda y: stirling_error(1 / mp.sqrt(y)) / mp.sqrt(y),
        [0, 1 / 64],
        6,
    ),
    "LN_GAMMA": ("ln Gamma(2 + t) / t for |t| <= 1 / 2", lambda t: mp.loggamma(2 + t) / t, [-0.5, 0.5], 18),
    "ERFC": ("(1 + 2x) exp(x^2) erfc(x), in (x - 3.75) / (x + 3.75), for x >= 0", scaled_erfc, [-1, 1], 25),
}


def stirling_at_whole_numbers():
    """Interpolation at these nodes is exact to rounding at every whole number."""
    nodes = [mp.mpf(x) for x in (1, 2, 3, 4, 5, 6, 7, 9, 14, 40)]
    powers = mp.matrix([[x ** (-2 * j) for j in range(len(nodes))] for x in nodes])
    return list(mp.lu_solve(powers, mp.matrix([x * stirling_error(x) for x in nodes])))


def show(name, about, coefficients):
    print(f"\n/// {about}.\npub const {name}: [f64; {len(coefficients)}] = {list(map(float, coefficients))};")


if __name__ == "__main__":
    print("//! Written by `tools/fit_coefficients.py`. Lowest power first.")
    for name, (about, function, interval, terms) in FITS.items():
        show(name, about, mp.chebyfit(function, interval, terms, asc=True))
    show("STIRLING_WHOLE", "As `STIRLING`, for x = 1, 2, 3, ... only", stirling_at_whole_numbers())
