"""The library's functions that are best written in C: their loops run as often as an argument says."""

_HELPERS = """
void bspline_basis_eval_deriv(double x, const double *knots, int degree, int nbasis, int deriv, double *out) {
  if (degree < 0 || deriv < 0 || nbasis < 1) err("A spline needs degree >= 0, deriv >= 0 and nbasis >= 1.");
  double basis[nbasis + degree];
  for (int i = 0; i < nbasis + degree; i++) basis[i] = x != x ? x : knots[i] <= x & x < knots[i + 1];
  for (int p = 1; p <= degree; p++) {
    int slope = p > degree - deriv;
    for (int i = 0; i < nbasis + degree - p; i++) {
      double left = knots[i + p] - knots[i], right = knots[i + p + 1] - knots[i + 1];
      basis[i] = (left ? (slope ? p : x - knots[i]) * basis[i] / left : 0)
        + (right ? (slope ? -p : knots[i + p + 1] - x) * basis[i + 1] / right : 0);
    }
  }
  for (int i = 0; i < nbasis; i++) out[i] = deriv > degree ? 0 : basis[i];
}

void bspline_basis_eval(double x, const double *knots, int degree, int nbasis, double *out) {
  bspline_basis_eval_deriv(x, knots, degree, nbasis, 0, out);
}

void periodic_bspline_basis_eval_deriv(double x, double period, int degree, int nbasis, int deriv,
                                       double *out) {
  if (!(period > 0) || nbasis < degree) err("A periodic spline needs period > 0 and nbasis >= degree.");
  double position = x * nbasis / period, cell = floor(position), knots[2 * degree + 2], pieces[degree + 1];
  double fraction = fmin2(position - cell, 1 - DBL_EPSILON / 2);
  for (int i = 0; i < 2 * degree + 2; i++) knots[i] = i - degree;
  bspline_basis_eval_deriv(fraction, knots, degree, degree + 1, deriv, pieces);
  double first = cell - degree + (degree ? degree / 2 + 1 : 0);
  for (int k = 0; k < nbasis; k++) {
    double sum = 0 * position;
    for (int i = 0; i <= degree; i++) if (fmod(first + i - k, nbasis) == 0) sum += pieces[i];
    out[k] = deriv ? sum * pow(nbasis / period, deriv) : sum;
  }
}

void periodic_bspline_basis_eval(double x, double period, int degree, int nbasis, double *out) {
  periodic_bspline_basis_eval_deriv(x, period, degree, nbasis, 0, out);
}

double modf(double x, double *whole) {
  *whole = trunc(x);
  return copysign(isinf(x) ? 0 : x - *whole, x);
}

void R_rsort(double *x, int n) {
  for (int i = 1; i < n; i++)
    for (int j = i; j > 0; j--) {
      double a = x[j - 1], b = x[j];
      x[j - 1] = fmin(a, b);
      x[j] = fmax2(a, b);
    }
}

double logspace_sum(const double *x, int n) {
  double total = R_NegInf;
  for (int i = 0; i < n; i++) total = logspace_add(total, x[i]);
  return total;
}
"""

# The least count at which the tail reaches p, allowing for rounding in p, by doubling and then halving.
_QUANTILE = """
double q{name}(double p, {declared}, int lower_tail, int log_p) {{
  double target = log_p ? exp(p) : p, low = -1, high = 1;
  if (!(target >= 0 && target <= 1) || ISNAN(p{name}(0, {listed}, 1, 0))) return R_NaN;
  if (target == (lower_tail != 0)) return {largest};
  if (target == (lower_tail == 0)) return {least};
  target *= 1 + (lower_tail ? -8 : 8) * DBL_EPSILON;
  for (int bracketed = 0; high - low > 1 && high < 1e15;) {{
    double x = bracketed ? floor((low + high) / 2) : high, tail = p{name}(x, {listed}, lower_tail, 0);
    if (lower_tail ? tail >= target : tail <= target) high = x, bracketed = 1;
    else if (bracketed) low = x;
    else low = high, high = 2 * high + 1;
  }}
  return high < 1e15 ? high : R_NaN;
}}
"""
_DISCRETE = {
    "pois": ("mean", "0", "mean ? R_PosInf : 0"),
    "binom": ("size, prob", "0", "prob ? size : 0"),
    "hyper": ("white, black, drawn", "fmax(0, drawn - black)", "fmin(white, drawn)"),
    "geom": ("prob", "0", "prob < 1 ? R_PosInf : 0"),
    "nbinom": ("size, prob", "0", "size && prob < 1 ? R_PosInf : 0"),
    "nbinom_mu": ("size, mu", "0", "size && mu ? R_PosInf : 0"),
}

TEXT = _HELPERS + "".join(
    _QUANTILE.format(
        name=name,
        listed=listed,
        declared="double " + listed.replace(",", ", double"),
        least=least,
        largest=largest,
    )
    for name, (listed, least, largest) in _DISCRETE.items()
)
