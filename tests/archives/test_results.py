"""Every kind of model and result, as this version makes it, survives `save` and `load`."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import pomprs as pp
from archives.make_version1 import CALLBACKS, drift, everything, traced
from pomprs.workflow.archive.fingerprint import fingerprint


@pytest.mark.filterwarnings("ignore::pomprs.PompWarning")
def test_everything_comes_back_the_same(tmp_path):
    things = everything()
    pp.save(things, tmp_path / "all.pomp")
    for name, back in pp.load(tmp_path / "all.pomp", callbacks=CALLBACKS).items():
        thing = things[name]
        assert (type(back), repr(back), fingerprint(back)) == (type(thing), repr(thing), fingerprint(thing))
        if isinstance(thing, pp.Pomp):
            assert_frame_equal(pp.simulate(back, seed=1), pp.simulate(thing, seed=1), check_exact=True)


def test_a_model_with_callbacks_needs_them_back(tmp_path):
    model, path = traced().replace(rprocess=pp.discrete_time(pp.vectorized(drift))), tmp_path / "m.pomp"
    pp.save(model, path)
    with pytest.raises(pp.ModelError, match=r"callbacks=\{'drift'"):
        pp.load(path)
    with pytest.raises(pp.ModelError, match="Did you mean 'drift'"):
        pp.load(path, callbacks={"drifts": drift})
    expected = pp.pfilter(model, particles=50, seed=1).loglik
    for callbacks in (model, drift, [drift], {"drift": pp.vectorized(drift)}):
        assert pp.pfilter(pp.load(path, callbacks=callbacks), particles=50, seed=1).loglik == expected


def scaling(factor):
    return lambda x: factor * x


def test_callbacks_are_told_apart_by_their_code_and_constants(tmp_path):
    path = tmp_path / "functions.pomp"
    pp.save([scaling(2), scaling(3), np.sqrt], path)
    back = pp.load(path, callbacks=[np.sqrt, scaling(3), scaling(5), scaling(2)])
    assert [function(4) for function in back] == [8, 12, 2]
    with pytest.warns(pp.PompWarning, match="for 'lambda_2' differs"):
        back = pp.load(path, callbacks=[scaling(2), scaling(7), np.sqrt])
    assert back[1](1) == 7
    with pytest.raises(pp.ModelError, match="'lambda'"):
        pp.load(path, callbacks=[scaling(3), np.sqrt])
