"""POMPRS_RANDOM_PROGRAMS sets how many programs are tried, and POMPRS_FIRST_PROGRAM the first one's seed."""

import os
import random
import shutil
import sys
import warnings

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from pomprs.language.snippets.text import tokenize
from snippets import random_programs
from snippets.random_programs import GLOBALS, PARAMS, STATES
from snippets.running import model_of

COUNT = int(os.environ.get("POMPRS_RANDOM_PROGRAMS", 200))
FIRST = int(os.environ.get("POMPRS_FIRST_PROGRAM", 0))
BATCHES = [range(start, min(start + 200, FIRST + COUNT)) for start in range(FIRST, FIRST + COUNT, 200)]
INSERTIONS = """
    ( ) [ ] { } ; , * & - ++ = == ? : . -> # ## " ' \\ /* // 0 1.5 1e999 99999999999999999999 0x 08 'ab' L"a"
    int double void char struct union enum typedef const static extern sizeof if else for while do switch case
    default break continue return goto x0 n pair total table words exp rnorm NULL malloc(8) Rprintf strcmp é
""".split()  # noqa: SIM905


def built(function, snippet, seed):
    """A model that has values for its parameters gives the snippet a second form, for those values."""
    params = dict(zip(PARAMS, random_programs.inputs(seed)[0, len(STATES) :], strict=True))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*since both are integers", pp.PompWarning)
        return model_of(snippet, STATES, globals=GLOBALS + function, params=params, with_values=seed % 5 == 0)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="there is no gcc for Linux")
@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_random_programs_give_the_same_bits_as_compiled(seeds, tmp_path):
    for seed, expected in zip(seeds, random_programs.compiled_answers(seeds, tmp_path), strict=True):
        model = built(*random_programs.program(seed), seed)
        sets = pl.DataFrame(
            random_programs.inputs(seed), [*(f"{x}_0" for x in STATES), *PARAMS], orient="row"
        )
        if np.isnan(expected).any():
            with pytest.raises(pp.NumericalError, match="NaN"):
                pp.simulate(model, params=sets, seed=1)
        else:
            found = pp.simulate(model, params=sets, seed=1, threads=1).select(STATES).to_numpy()
            np.testing.assert_array_equal(found, expected, err_msg=f"seed {seed}")


def mutated(text, rng):
    tokens = [token.value for token in tokenize(text, "")]
    places = [k for k, token in enumerate(tokens) if token.strip()]
    for place in rng.sample(places, rng.randint(1, 2)):
        alike = [tokens[k] for k in places if tokens[k][:1].isalnum() == tokens[place][:1].isalnum()]
        new = rng.choice(INSERTIONS)
        tokens[place] = rng.choice(["", new, f"{new} {tokens[place]}", *rng.choices(alike, k=5)])
    return "".join(tokens)


@pytest.mark.filterwarnings("ignore::pomprs.PompWarning")
@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_a_mutated_program_is_built_or_refused_with_a_caret(seeds):
    refusals, seeds = [], seeds[: len(seeds) // 2]
    for seed in seeds:
        texts, rng = list(random_programs.program(seed)), random.Random(seed)
        which = 0 if texts[0] else 1
        texts[which] = mutated(texts[which], rng)
        try:
            built(*texts, seed)
        except pp.ModelError as error:
            refusals.append(str(error))
    assert all("^\n" in refusal for refusal in refusals)
    assert 0 < len(refusals) < len(seeds)
