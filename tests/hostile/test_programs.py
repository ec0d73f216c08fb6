"""Damaged programs, which reach the core through `pp.load`, are refused or run, and harm nothing.

For a longer search, set POMPRS_FUZZ_PROGRAMS to the number of programs.
"""

import os

from hostility import run_capped

# All in another process, which an abort would end.
SETUP = r"""
import dataclasses, random

LOOPS = '''
double a[3] = {1, 2, 3}; int k;
for (k = 0; k < x && k < 5; k++) { y += a[k % 3] * rnorm(0, 1); while (y > 2) y -= 1; }
if (y < -50) error("low %g", y);
if (y > 1.5) warning("high %g", y);
x = rbinom(x + 2, 0.7);
'''
model = pp.Pomp(
    dict(time=[1, 2], z=[1, 2]), times="time", t0=0, params=dict(x_0=3, y_0=0),
    rprocess=pp.discrete_time(pp.csnippet(LOOPS)),
    skeleton=pp.vectorfield(lambda x, y: dict(x=-x, y=np.where(x > 1, np.log(x), y))),
    measure=lambda x: dict(z=pp.dist.Poisson(x + 1)),
)
PLACES = [("rprocess", "draw")] * 3 + [("skeleton", "draw"), ("measure", "density"), ("rinit", "draw")]
OPS = ["const", "input", "add", "lt", "select", "pick", "require", "fail", "report", "loop", "carry",
       "repeat", "exit", "exp", "draw_binomial", "draw_poisson", "draw_gamma", "nonsense", None]
VALUES = [0.0, 1.0, -1.0, 0.5, 7.0, 1e300, float("nan"), float("inf"), "1"]

def damaged(rng, program):
    nodes, outputs, inputs = [list(node) for node in program.nodes], program.outputs, program.inputs
    for _ in range(rng.choice([1, 1, 2, 4])):
        k, kind = rng.randrange(len(nodes)), rng.randrange(10)
        index = rng.choice([rng.randrange(k + 1)] * 8 + [-1, len(nodes), 2**63, 2**70])
        node = nodes[k]
        if kind == 0: node[0] = rng.choice(OPS)
        if kind == 1: node[1] = (*node[1], index)
        if kind == 2: node[1] = node[1][1:]
        if kind == 3: node[2] = rng.choice(VALUES)
        if kind == 4: node[3] = index
        if kind == 5: nodes[k] = list(rng.choice(nodes))
        if kind == 6: outputs = (index, *outputs[rng.choice([0, 1, 1]):])
        if kind == 7: inputs = (rng.choice(["x", "t", "dt", "z", "x_next", "x_0", "what"]), *inputs[1:])
        if kind >= 8 and node[1]:
            slot = rng.randrange(len(node[1]))
            node[1] = (*node[1][:slot], index, *node[1][slot + 1:])
    # A loop may take as long as its limit allows, and that is no fault.
    nodes = tuple((op, args, 20.0 if op == "repeat" else value, site) for op, args, value, site in nodes)
    return dataclasses.replace(program, nodes=nodes, outputs=outputs, inputs=inputs)

def attempt(seed, path):
    rng = random.Random(seed)
    where, name = rng.choice(PLACES)
    record = model._record()
    compiled = record.components[where]
    program = damaged(rng, compiled.parts[name].program)
    part = dataclasses.replace(compiled.parts[name], program=program, inputs=program.inputs)
    compiled = dataclasses.replace(compiled, parts=compiled.parts | {name: part})
    record = dataclasses.replace(record, components=record.components | {where: compiled})
    pp.save(model.__reduce__()[0](record), path)
    loaded = pp.load(path)
    loaded.explain()
    pp.trajectory(loaded, max_steps=200)
    return pp.pfilter(loaded, particles=20, seed=1).loglik
"""


def test_damaged_programs(tmp_path):
    seeds = range(int(os.environ.get("POMPRS_FUZZ_PROGRAMS", 40)))
    messages = run_capped(SETUP, *(f"attempt({seed}, {str(tmp_path / 'model')!r})" for seed in seeds))
    refused = sum("damaged" in (message or "") for message in messages)
    assert refused > len(seeds) / 10
    assert messages.count(None) > len(seeds) / 10
