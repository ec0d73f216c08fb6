import re

import polars as pl
import pytest

import pomprs as pp
from pomprs.language.snippets import limits
from snippets.running import model_of, stepped

STAGES = """
int stages = n;
double *chain = &x, moved[stages];
for (int k = 0; k < stages; k++) moved[k] = chain[k] / 2;
for (int k = 0; k < stages; k++) chain[k] += (k ? moved[k - 1] : 0) - moved[k];
"""


@pytest.fixture
def few_passes(monkeypatch):
    monkeypatch.setattr(limits, "PASSES", 5000)


@pytest.mark.parametrize(
    ("step", "starts", "expected"),
    [
        ("int k = x; x = k / 2 * 10 + k % 2;", [-7, 7.9], [-31, 31]),
        ("x = (x > 0 ? 1 : 2.0) / 2;", [1, -1], [0.5, 1]),
        ("int k = x; x = 1.0 / k > 0;", [-0.5], [1]),
        ("x = (unsigned) (int) x < 5;", [-1, 1], [0, 1]),
        (
            "int n = 0; while (x > 1) { x = fmod(x, 2) ? 3 * x + 1 : x / 2; n++; } x = n;",
            [1, 6, 27],
            [0, 8, 111],
        ),
        ("double s = 0; for (int k = 1; k <= 100000; k++) s += x; x = s;", [2], [2e5]),
        ("again: x *= 2; if (x < 9) goto again;", [1, 3, 20], [16, 12, 40]),
        (
            "if (x > 9) goto z; a: x++; b: x *= 2; if (x < 5) goto a; if (x < 30) goto b; z: ;",
            [0, 4, 10],
            [48, 40, 10],
        ),
        (
            "double a[] = {3, x, 1}; R_rsort(a, 3); x = 100 * a[0] + 10 * a[1] + a[2];",
            [0, 2, 4],
            [13, 123, 134],
        ),
        ("double a[3]; a[(int) x] = 7; x = a[(int) x];", [0, 2], [7, 7]),
        ("double twice(double v) { return v + x; }\nvoid go(void) { x = twice(x); }\ngo();", [4], [8]),
        ("#define E 7\nx = 1E-1 * E + 1.E1;", [0], [0.1 * 7 + 10]),
        ("static double scratch; scratch = x; x += scratch;", [1, 2], [2, 4]),
        ("double beta = 2, gamma = 3; x = beta * gamma * dt;", [0], [6]),
        ("x = " + " + ".join(["x"] * 3000) + ";", [1], [3000]),
        (" else ".join(f"if (x == {k}) x = {-k};" for k in range(1000)), [3, 999], [-3, -999]),
        ("// caf\xe9 isn't ASCII\r\nx = 1;\u00a0/* \" */", [0], [1]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_c_has_its_own_meaning(step, starts, expected):
    assert stepped(step, starts) == expected


@pytest.mark.parametrize(
    "fault",
    [
        "x = rbinom(x, 0.5)",
        "x = a[(int) x]",
        "a[(int) x] = 1",
        "x = a[5]",
        "x = 1 / (int) (x + 1)",
        "x = (int) (x * 1e12)",
        "x = unset",
        "while (x < 0) a[0]++",
        'err("stop")',
        "exit(EXIT_FAILURE)",
    ],
)
def test_a_fault_stops_only_a_particle_that_reaches_it(fault, few_passes):
    text = f"double a[2] = {{0}}, unset;\nif (x < limit) {{ {fault}; }}"
    assert stepped(text, [-1, 3], params=dict(limit=-5)) == [-1, 3]
    with pytest.raises(pp.NumericalError, match="line 2 of the step snippet"):
        stepped(text, [3, -1], params=dict(limit=0))


def test_a_snippet_may_test_a_draw_for_nan_itself():
    assert stepped("x = 1 + rbinom(x, 1); if (!R_FINITE(x)) x = -1;", [2, 2.5]) == [3, -1]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("double a[2][3] = {{0}}; x = a[0][(int) x];", "index 3 is out of bounds for 'a', whose length is 3"),
        ("double *run = &x; run[(int) x] = 0;", "'run' is out of bounds: .* 3 of the model's states"),
        ("double a[(int) x]; a[3] = 0;", "index 3 is out of bounds for 'a'"),
        ("double a[(int) x * 100]; a[0] = 0;", "room for 128 elements in 'a'"),
        ("int k = x; x = k * 2000000000;", "6000000000 does not fit in the type int"),
        ("double *p = x > 0 ? &x_0 : &x; *p = 1;", "would change 'x_0'"),
        ("while (x > 0) for (int k = 0; k < x; k++);", "limit of 5,000 passes"),
        ("for (;;);", "limit of 5,000 passes"),
    ],
)
def test_errors_in_a_run_name_the_culprit(step, message, few_passes):
    with pytest.raises(pp.NumericalError, match=message):
        stepped(step, [3])


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("x = 1 + @/ 2;", "Syntax error"),
        ("x = 1@\nx = 2;", "Is a ';' missing"),
        ("x = @(1 + 2;", "never closed"),
        ("x = 1; @} void f() {", "closes nothing"),
        ("x = 2 * @gama;", "Unknown name 'gama'. Did you mean 'gamma'"),
        ("if (0) x = @rbinomm(1, 1);", "Did you mean 'rbinom'"),
        ("#define TWICE(v) (2 * v)\nx = 1 + @TWICE(y);", "Unknown name 'y'"),
        ("x = @rnorm(1, 0, 1);", r"called as rnorm\(mean, sd\)"),
        ("x = @gamma(x + 1);", "hides the library's function"),
        ("x = @x ^ 2;", r"write pow\(x, y\)"),
        ("@gamma = 1;", "can only read the parameters"),
        ("double *p = &gamma; *@p = 1;", "would change 'gamma'"),
        ("double @x = 1;", "'x' is a state of the model"),
        ("const int n = 2; @n++;", "it is const"),
        ("double sum; x = 2 * @sum;", "'sum' is used before it is set"),
        ("double a[3]; @a[3] = 1;", "index 3 is out of bounds for 'a'"),
        ("int r[2] = {0}; @reulermultinom(2, x, r, dt, r);", "holds int, as double"),
        ("static int calls = 0; x = ++@calls;", "Particles run side by side"),
        ("@goto in; { in: x++; }", "cannot enter a block"),
        ("if (x) goto in; @top: x++; in: if (x < 3) goto top;", "into the middle of that loop"),
        ("@top: ; double a[(int) x]; if (x++ < 3) goto top;", "Declare the array before the label"),
        ("@srand(1);", "cannot set a seed"),
        ("union @u { int i; } v;", "not supported"),
        ('@#include "/etc/hosts"', "cannot include a file"),
        ("@#include <../math.h>", "cannot include a file"),
        ('@fopen("a", "r");', "cannot open files"),
        ("@#pragma omp parallel", "not supported"),
        ("@#if 1 << 99999999999\n#endif", "cannot be evaluated"),
        ("@#define", "Syntax error"),
        ("double (*f)(double) = pow; x = @f(x);", "not that of the function 'pow'"),
        ("@return x;", "nowhere for the value"),
    ],
)
def test_refusals_point_at_the_place_marked(step, message):
    line = next(line for line in step.splitlines() if "@" in line)
    with pytest.raises(pp.ModelError, match=message) as caught:
        model_of(step.replace("@", ""), params=dict(gamma=1.0))
    assert f"\n    {line.replace('@', '')}\n    {' ' * line.index('@')}^\n" in str(caught.value)


@pytest.mark.parametrize(
    "step",
    [
        "x = 1;" * 200_000,
        "x = " + "(" * 1000 + "1" + ")" * 1000 + ";",
        "x = " + "- " * 5000 + "1;",
        "x = " + "(int[" * 30 + "1" + "]){0}[0]" * 30 + ";",
        "#define A0 x +\n" + "".join(f"#define A{k + 1} A{k} A{k}\n" for k in range(40)) + "x = A40 1;",
        "#define D(a) a + a\nx = " + "D(" * 40 + "x" + ")" * 40 + ";",
        "#define J(a) a##a\n#define D(a) J(a)\nx = " + "D(" * 40 + "x" + ")" * 40 + ";",
        "int f(int n) { return n < 2 ? n : f(n - 1) + f(n - 2); } x = f(60);",
        "while (x--) " * 9 + ";",
        "double a[100000][100000];",
        "double *a = malloc(8e15);",
        "double f(double v) { return v < 1 ? v : f(v - 1); } x = f(x);",
    ],
    ids=lambda step: step[:20],
)
def test_what_is_too_large_is_refused_with_the_limit(step):
    with pytest.raises(pp.ModelError, match=r"limit of \d"):
        model_of(step)


def test_a_truncating_division_of_literals_keeps_its_value_and_warns():
    with pytest.warns(pp.PompWarning, match=re.escape("write 1.0/52")):
        assert stepped("x = 1/52 + 6/3;") == [2]


@pytest.mark.parametrize(
    "step",
    [
        "double sum; for (int k = 0; k < x; k++) sum += 2; x = sum;",
        "double sum; if (x < 2) sum = 0; sum += 2 * x; x = sum;",
    ],
)
def test_a_sum_that_was_never_started_starts_at_zero_with_a_warning(step):
    with pytest.warns(pp.PompWarning, match="adds to 'sum' before it is set"):
        assert stepped(step, [1, 3]) == [2, 6]


@pytest.mark.parametrize("built_for", [2, 3, None])
def test_a_parameter_may_set_an_arrays_length(built_for):
    starts = dict(x_0=8.0, y_0=4.0, z_0=2.0)
    model = model_of(STAGES, ["x", "y", "z"], params=dict(starts, n=built_for), with_values=bool(built_for))
    found = pp.simulate(model, params=pl.DataFrame([dict(starts, n=n) for n in (1, 2, 3)]), seed=1)
    assert found.select("x", "y", "z").rows() == [(4, 4, 2), (4, 6, 2), (4, 6, 3)]
    with pytest.raises(pp.PompError, match="'chain' is out of bounds"):
        pp.simulate(model, params=dict(starts, n=4), seed=1)


def test_a_global_cannot_carry_a_value_from_one_call_to_another():
    with pytest.raises(pp.ModelError, match="no other call will see the change"):
        model_of("last = x;", globals="double last;")
    with pytest.warns(pp.PompWarning, match="only work space"):
        assert stepped("work[0] = x; x += work[0];", [2], globals="double work[3];") == [4]


def test_only_macros_in_globals_see_the_models_variables():
    assert stepped("x = NEXT;", [1], globals="#define NEXT (x + 1)") == [2]
    with pytest.raises(pp.ModelError, match=r"(?s)line 1 of globals.*pass it as an argument"):
        model_of("x = next();", globals="double next(void) { return x + 1; }")
