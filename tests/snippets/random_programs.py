"""Random C programs over the whole supported language, with no undefined behaviour, and gcc's answers."""

import random
import subprocess
from contextlib import contextmanager

import numpy as np

STATES = [f"x{k}" for k in range(6)]
PARAMS = ["n", "beta", "gamma"]
PARTICLES = 8
GLOBALS = """
#include <math.h>
#include <string.h>
#include <stdlib.h>
#define LENGTH 4
#define SQUARE(v) ((v) * (v))
#define WHOLE(v) ((int) fmax(-999, fmin(999, v)))
#define WRAP(i, n) (((i) % (n) + (n)) % (n))
#define JOIN(a, b) a ## b
#if defined(LENGTH) && LENGTH > 3
static const double table[LENGTH] = {0.5, -1E-1, 2.e0, .25};
#else
#error never
#endif
enum { ROWS = 2, COLUMNS };
typedef struct { double v; int k[2]; } pair;
static const char *words[] = {"one", "two", "three"};
static double total(const double *v, int n) { double s = 0; while (n-- > 0) s += *v++; return s; }
static void swap(double *a, double *b) { double c = *a; *a = *b; *b = c; }
static int factorial(int n) { return n < 2 ? 1 : n * factorial(n - 1); }
static pair mirrored(pair p) { int k = p.k[0]; p.k[0] = p.k[1]; p.k[1] = k; p.v = -p.v; return p; }
static double corner(int r, int c, double m[r][c]) { return m[r - 1][c - 1] - m[0][0]; }
"""
WHOLE_TYPES = ["int", "int", "int", "long", "short", "char", "unsigned char", "_Bool"]


class Writer:
    """Every `whole` expression stays below a million in size, and none has a side effect."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.choice, self.between = self.random.choice, self.random.randint
        self.count = 0
        self.names = {}
        self.functions = []

    @contextmanager
    def scope(self, **added):
        before = self.names
        self.names = {kind: [*before.get(kind, ()), *added.get(kind, ())] for kind in {*before, *added}}
        yield
        self.names = before

    def fresh(self, kind=None, detail=None):
        self.count += 1
        name = f"v{self.count}"
        if kind:
            self.names.setdefault(kind, []).append(name if detail is None else (name, detail))
        return name

    def some(self, kind):
        return self.choice(self.names[kind]) if self.names.get(kind) else None

    def index(self, length, depth):
        if isinstance(length, int) and self.random.random() < 0.4:
            return str(self.between(0, length - 1))
        return f"WRAP({self.whole(depth - 1)}, {length})"

    def real_place(self, depth):
        kind = self.choice(["real", "real", "array", "array", "matrix", "pair"])
        found = self.some(kind)
        if kind == "real" or found is None:
            return self.some("real")
        if kind == "pair":
            return self.choice([f"{found}.v", f"(&{found})->v"])
        if kind == "matrix":
            return f"{found}[{self.index('ROWS', depth)}][{self.index(3, depth)}]"
        return self.choice(["{}[{}]", "{}[{}]", "(*({} + {}))"]).format(found[0], self.index(found[1], depth))

    def whole_place(self, depth):
        if (pair := self.some("pair")) and self.random.random() < 0.3:
            return f"{pair}.k[{self.index(2, depth)}]"
        return self.some("whole")

    def real(self, depth=2):
        if depth <= 0:
            leaves = [
                self.some("real"),
                self.some("real"),
                self.some("fixed"),
                f"{self.between(-40, 40) / 8}",
            ]
            return self.choice([*leaves, "0.1f"])
        a, b, i = (
            (lambda: self.real(depth - 1)),
            (lambda: self.number(depth - 1)),
            (lambda: self.whole(depth - 1)),
        )
        forms = [
            lambda: f"({a()} {self.choice('+-*')} {b()})",
            lambda: f"({b()} {self.choice('+-*')} {a()})",
            lambda: f"({b()} / (fabs({a()}) + 0.5))",
            lambda: f"({self.test(depth - 1)} ? {a()} : {b()})",
            lambda: (
                f"{self.choice(['floor', 'ceil', 'round', 'nearbyint', 'trunc', '- ', '(float)'])}({a()})"
            ),
            lambda: f"{self.choice(['fmin', 'fmax'])}({a()}, {b()})",
            lambda: f"fmod(sqrt(SQUARE({self.real(0)}) + 0.0), 0.75)",
            lambda: f"((double) {i()} / 4)",
            lambda: f"table[{self.index('LENGTH', depth)}]",
            lambda: "total({}, {})".format(*self.some("array")),
            lambda: f"({i()}, {a()})",
            lambda: self.real_place(depth),
            lambda: self.real_place(depth),
            lambda: f"corner(ROWS, COLUMNS, {matrix})" if (matrix := self.some("matrix")) else a(),
        ]
        return self.choice(forms)()

    def whole(self, depth=2):
        if depth <= 0:
            literal = self.choice([f"({self.between(-9, 9)})", "0x1F", "010", "'a'", "3L"])
            return self.choice(
                [self.some("whole"), self.some("counter") or literal, literal, f"WHOLE({self.real(0)})"]
            )
        i = lambda: self.whole(depth - 1)  # noqa: E731
        forms = [
            lambda: f"(({i()} {self.choice('+-&|^')} {i()}) % 1000)",
            lambda: f"({i()} % 100 * ({i()} % 100))",
            lambda: f"({i()} {self.choice('/%')} ({i()} | 1))",
            lambda: f"({self.choice('-~+')}{i()} % 1000)",
            lambda: f"((({i()} & 255) << ({i()} & 7)) - ({i()} >> ({i()} & 3)) % 100)",
            lambda: (
                f"((int) (((unsigned) {i()} * 2654435761u + 12345u) "
                f"{self.choice(['>> 22', '% 997', '/ 5000000'])}))"
            ),
            lambda: f"(({self.choice(WHOLE_TYPES)}) {i()})",
            lambda: f"WHOLE({self.real(depth - 1)} * 3)",
            lambda: f"({self.test(depth - 1)} ? {i()} : {i()})",
            lambda: f"JOIN(a, bs)({i()})",
            lambda: (
                f"(factorial({self.between(0, 5)}) + (int) sizeof({self.choice(['pair', 'table', 'short'])}))"
            ),
            lambda: self.test(depth),
            lambda: self.whole_place(depth),
        ]
        return self.choice(forms)()

    def number(self, depth):
        return self.real(depth) if self.random.random() < 0.7 else self.whole(depth)

    def test(self, depth=2):
        comparison = self.choice(["<", "<=", ">", ">=", "==", "!=", "<", ">"])
        if depth <= 0 or self.random.random() < 0.4:
            return f"({self.number(depth - 1)} {comparison} {self.number(depth - 1)})"
        forms = [
            lambda: (
                f"({self.test(depth - 1)} {self.choice(['&&', '||', '&&', '||', '&', '|'])} "
                f"{self.test(depth - 1)})"
            ),
            lambda: f"(!{self.number(depth - 1)})",
            lambda: f"((int) {self.whole(depth - 1)} {comparison} 5u)",
            lambda: f'(strcmp(words[{self.index(3, depth)}], "three") {comparison} 0)',
        ]
        return self.choice(forms)()

    def declaration(self):
        real, whole = self.real(), self.whole()
        reals = ", ".join(self.real(1) for _ in range(self.between(1, 3)))
        test, (first, _), (second, _) = self.test(), self.some("array"), self.some("array")
        match self.between(0, 11):
            case 0 | 1:
                return f"{self.choice(WHOLE_TYPES)} {self.fresh('whole')} = {whole};"
            case 2:
                return f"double {self.fresh('real')} = {real}, {self.fresh('real')} = {whole};"
            case 3:
                return f"const float {self.fresh('fixed')} = {real};"
            case 4:
                name = self.fresh("real")
                return f"double {name}; if ({test}) {name} = {real}; else {name} = {whole};"
            case 5:
                return f"double {self.fresh('array', 4)}[LENGTH] = {{{reals}}};"
            case 6:
                rows = self.choice(
                    [f"{{{reals}}}, {{{real}}}", f"{reals}, {real}", f"[1][1] = {real}, {whole}"]
                )
                return f"double {self.fresh('matrix')}[ROWS][COLUMNS] = {{{rows}}};"
            case 7:
                size = self.choice(["(int) n", f"2 + ({whole} & 3)"]) if "n" in self.names["fixed"] else "3"
                length = self.fresh("counter")
                name = self.fresh("array", length)
                made = self.choice([f"{name}[{length}]", f"*{name} = malloc({length} * sizeof(double))"])
                return (
                    f"const int {length} = {size}; double {made}; for (int k = 0; k < {length}; "
                    f"k++) {name}[k] = k + {real};"
                )
            case 8:
                return f"double *{self.fresh('array', 2)} = {test} ? {first} : &{second}[0];"
            case 9:
                return f"pair {self.fresh('pair')} = {{{real}, {{{whole}}}}};"
            case 10 if "n" in self.names["fixed"]:
                return f"double (*{self.fresh('matrix')})[3] = (double (*)[3]) &x0;"
        return f"static const double {self.fresh('fixed')} = {self.between(1, 9)} / 4.0;"

    def simple(self):
        real, whole = self.some("real"), self.some("whole")
        (array, length), pair = self.some("array"), self.some("pair")
        forms = [
            lambda: f"{self.real_place(2)} {self.choice(['=', '+=', '-=', '*='])} {self.number(3)}",
            lambda: f"{self.real_place(2)} += {self.number(2)}",
            lambda: f"{self.whole_place(2)} {self.choice(['=', '&=', '^=', '|='])} {self.whole(3)} % 1000",
            lambda: f"{whole} {self.choice(['/= 3', '%= 7', '>>= 1', '*= 0.7'])}",
            lambda: f"{real} = {whole} = {self.whole()} % 1000",
            lambda: f"{real} += {self.choice(['{}++', '--{}']).format(whole)}",
            lambda: f"{self.test()} {self.choice(['&&', '||'])} ({real} += {self.number(1)})",
            lambda: f"{self.test()} ? {real}++ : ({whole} = {self.whole(1)} % 1000, 2)",
            lambda: f"swap(&{self.real_place(1)}, &{self.real_place(1)})",
            lambda: f"memmove({array} + 1, {array}, ({length} - 1) * sizeof(double))",
            lambda: f"{pair} = mirrored({self.some('pair')})" if pair else f"{real} /= 2",
            lambda: (
                f"{real} = {self.choice(self.functions)}({array}, {self.real(1)}, {self.whole(1)})"
                if self.functions
                else f"{real}--"
            ),
        ]
        return self.choice(forms)() + ";"

    def block(self, depth, jumps, **added):
        with self.scope(**added):
            return "{\n" + "\n".join(self.statement(depth, jumps) for _ in range(self.between(1, 3))) + "\n}"

    def loop(self, depth, jumps):
        k, inner = self.fresh(), [*jumps, "break;", "continue;", "break;"]
        most = self.choice(["3", "3", f"({self.whole(1)} & 3)", "n" if "n" in self.names["fixed"] else "2"])
        most = "40" if depth == 1 and self.random.random() < 0.1 else most
        array, length = self.some("array")
        if self.random.random() < 0.15:
            body = self.block(depth - 1, inner, real=[f"(*{k})"])
            return f"for (double *{k} = {array}; {k} < {array} + {length}; {k}++) {body}"
        if self.random.random() < 0.15:
            label = self.fresh()
            again = f"if (++{k} < {most}) goto {label};"
            body = self.block(depth - 1, [*jumps, f"{{{{ {again} }}}}"], counter=[k])
            return f"{{ int {k} = 0; {label}: {body} const int {self.fresh()} = {k}; {again} }}"
        body = self.block(depth - 1, inner, counter=[k])
        return self.choice(
            [
                f"for (int {k} = 0; {k} < {most}; {k}++) {body}",
                f"{{ int {k} = 0; while ({k}++ < {most} && {self.test(1)}) {body} }}",
                f"{{ int {k} = 0; do {body} while (++{k} < {most}); }}",
                f"{{ int {k} = 0; for (;;) {{ if (++{k} > {most}) break; {body} }} }}",
            ]
        )

    def statement(self, depth, jumps):
        kind = self.between(0, 11 if depth else 5)
        if kind < 2:
            return self.declaration()
        if kind < 5:
            return self.simple()
        if kind == 5:
            jump = self.choice(jumps).format(self.real(1))
            return f"if ({self.test()} && {self.test(1)}) {jump}" if self.random.random() < 0.9 else jump
        if kind < 8:
            otherwise = f" else {self.block(depth - 1, jumps)}" if kind == 6 else ""
            return f"if {self.test()} {self.block(depth - 1, jumps)}{otherwise}"
        if kind < 10:
            return self.loop(depth, jumps)
        if kind == 10:
            labels = self.random.sample(
                ["case 0", "case 1", "case -1", "case ROWS", "default"], self.between(1, 4)
            )
            cases = (
                f"{label}: {self.block(depth - 1, [*jumps, 'break;'])} {self.choice(['break;', ''])}"
                for label in labels
            )
            return f"switch ({self.whole(1)} % 3) {{ {' '.join(cases)} }}"
        label = self.fresh()
        return f"{{ {self.block(depth - 1, [*jumps, f'goto {label};'])} {self.simple()} {label}: ; }}"

    def program(self, prefix):
        """The text of its own function, and of the snippet."""
        with self.scope(real=["v"], whole=["i"], fixed=["table[1]"], array=[("p", 2)]):
            function = (
                f"double {prefix}(double *p, double v, "
                f"int i) {{ {self.block(2, ['return {};'])} return v; }}\n"
            )
        if self.random.random() < 0.4:
            self.functions.append(prefix)
        with self.scope(real=STATES, whole=["i", "j"], fixed=[*PARAMS, "dt"], array=[("x", 6)]):
            lines = [self.statement(3, ["return;"]) for _ in range(self.between(2, 4))]
            kept = [
                *self.names["whole"],
                *self.names["real"][len(STATES) :],
                *(f"total({a}, {n})" for a, n in self.names["array"]),
            ]
        start = "double *x = &x0; int i = WHOLE(x1), j = 2;"
        return function if self.functions else "", "\n".join(
            [start, *lines, *(f"x{k % 6} += {value};" for k, value in enumerate(kept))]
        )


def program(seed):
    """What to add to GLOBALS, and the snippet."""
    function, snippet = Writer(seed).program(f"function{seed}")
    return (function, snippet) if seed % 4 == 0 else ("", function + snippet)


def inputs(seed):
    """For each particle, the states and then the parameters."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(-24, 25, (PARTICLES, len(STATES) + len(PARAMS))) / 4
    rows[:, len(STATES)] = rng.integers(2, 5, PARTICLES)
    return rows


def compiled_answers(seeds, folder):
    """The states after one step, by program and particle."""
    parts = ["#include <stdio.h>", GLOBALS, "static double row[9];"]
    parts += [f"#define {name} (row[{k}])" for k, name in enumerate(STATES)]
    for seed in seeds:
        function, snippet = program(seed)
        parts += [
            function,
            f"static void step{seed}(const double n, const double beta, const double gamma, "
            f"double dt) {{\n{snippet}\n}}",
        ]
    steps = ", ".join(f"step{seed}" for seed in seeds)
    parts.append(f"""
        int main(void) {{
          void (*steps[])(double, double, double, double) = {{{steps}}};
          for (int k = 0; fread(row, sizeof row, 1, stdin); k++) {{
            steps[k / {PARTICLES}](row[6], row[7], row[8], 1);
            fwrite(row, sizeof(double), 6, stdout);
          }}
        }}""")
    (folder / "programs.c").write_text("\n".join(parts))
    subprocess.run(
        ["gcc", "-w", "-O0", "-ffp-contract=off", "-fsigned-char", "programs.c", "-o", "programs", "-lm"],
        cwd=folder,
        check=True,
    )
    given = np.array([inputs(seed) for seed in seeds]).tobytes()
    output = subprocess.run([folder / "programs"], input=given, capture_output=True, check=True).stdout
    return np.frombuffer(output).reshape(len(seeds), PARTICLES, len(STATES))
