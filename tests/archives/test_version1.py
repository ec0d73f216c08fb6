"""The archives in version1/ stand for users' files. If a change breaks one, follow archive/schema.py."""

import dataclasses
import inspect
import json
import re
import shutil
import zipfile

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import pomprs as pp
from archives.make_version1 import CALLBACKS, FOLDER, baked, contents, long_runs, values
from pomprs.algorithms.objective import Objective
from pomprs.algorithms.result import Result
from pomprs.workflow.archive import records, schema
from pomprs.workflow.archive.fingerprint import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore::pomprs.PompWarning")

RECORDED = json.loads((FOLDER / "contents.json").read_text())


def named(prefix):
    return [name for name in RECORDED if name.startswith(prefix)]


def load(name):
    return pp.load(FOLDER / f"{name}.pomp", callbacks=CALLBACKS)


def manifests():
    for path in sorted(FOLDER.glob("*.pomp")):
        with zipfile.ZipFile(path) as archive:
            yield archive.read("manifest.json").decode()


def assert_holds(found, recorded, where):
    """A later version may show more."""
    if isinstance(recorded, dict):
        for key, item in recorded.items():
            assert_holds(found[key], item, f"{where}.{key}")
    elif isinstance(recorded, list):
        for index, pair in enumerate(zip(found, recorded, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert found == (pytest.approx(recorded, rel=1e-9) if isinstance(recorded, float) else recorded), (
            where
        )


@pytest.mark.parametrize("name", RECORDED)
def test_each_holds_what_was_recorded_and_can_be_saved_again(name, tmp_path):
    thing = load(name)
    assert_holds(contents(thing), RECORDED[name], name)
    pp.save(thing, tmp_path / "again.pomp")
    again = pp.load(tmp_path / "again.pomp", callbacks=CALLBACKS)
    assert (type(again), repr(again), fingerprint(again)) == (type(thing), repr(thing), fingerprint(thing))


@pytest.mark.filterwarnings("error::pomprs.PompWarning")
def test_plain_values_keep_their_types_and_callbacks_are_recognised():
    assert repr(load("values")) == repr(values())


@pytest.mark.parametrize("name", named("model_"))
def test_models_run(name):
    model = load(name)
    assert pp.simulate(model, nsim=2, seed=1).height == 2 * len(model.times)
    assert np.isfinite(pp.pfilter(model.replace(params=model.params), particles=50, seed=1).loglik)
    assert model.state_names[0].partition("[")[0] in str(model.explain())


def test_programs_mean_what_they_did():
    exact = RECORDED["kalman_filter"]["loglik"]
    for name in ("model_traced", "model_callback"):
        found = pp.loglik(load(name), particles=1000, reps=20, seed=1)
        assert abs(found["loglik"].item() - exact) < 5 * found["loglik_se"].item() < 0.5
    assert pp.hmm(load("model_traced"), pp.Grid(x=(-4, 4), cells=200)).loglik == pytest.approx(
        exact, abs=0.01
    )
    assert (pp.trajectory(load("model_compartments"))["cases[child]"] > 0).all()


@pytest.mark.parametrize("name", named("objective_"))
def test_objectives_can_be_called(name):
    objective = load(name)
    assert np.isfinite(objective(objective.x0))


@pytest.mark.parametrize("name", ["mif2", "pmcmc", "abc"])
def test_runs_resume(name):
    run = load(name)
    last = run.traces["iteration"].max()
    longer = run.resume(iterations=2).traces
    assert longer["iteration"].max() == last + 2
    assert_frame_equal(
        longer.filter(longer["iteration"] < last), run.traces.filter(run.traces["iteration"] < last)
    )


@pytest.mark.parametrize("name", ["pfilter", "mif2", "search", "pmcmc", "abc", "bsmc2", "fit"])
def test_results_forecast(name):
    paths = pp.forecast(load(name), times=[13, 14], nsim=3, particles=20, seed=1)
    assert paths["y"].is_finite().sum() == 6


def test_what_results_work_out_on_demand():
    assert load("hmm").decode().height == load("kalman_filter").filter_mean.height == 12
    assert load("pfilter").saved_states.height == 12 * 20
    assert load("fit").profile("tau").ci == pytest.approx(load("fit_profile").ci, rel=1e-4)
    assert load("pmcmc").summary().height == 1


@pytest.mark.parametrize("name", long_runs(None))
def test_checkpoints_are_taken_up(name, tmp_path):
    path = shutil.copy(FOLDER / f"checkpoint_{name}.pomp", tmp_path)
    key, result = next(iter(pp.load(path).items()))
    finished = long_runs(load("model_traced"), checkpoint=path, threads=1)[name]()
    assert type(finished) is type(load(name))
    assert fingerprint(pp.load(path)[key]) == fingerprint(result)


def test_bake_takes_its_file_as_its_own(tmp_path):
    assert pp.bake(shutil.copy(FOLDER / "bake.pomp", tmp_path), baked, depends_on=1) == RECORDED["bake"]


def test_each_tag_names_one_class_and_is_in_some_file():
    classes = records.library_classes()
    assert {name: len(classes.get(name, [])) for name in schema.CLASSES.values()} == dict.fromkeys(
        schema.CLASSES.values(), 1
    )
    assert {tag for text in manifests() for tag in re.findall(r'"class":"([^"]+)"', text)} == set(
        schema.CLASSES
    )


def test_every_result_and_objective_has_a_tag():
    kinds = [kind for group in records.library_classes().values() for kind in group]
    concrete = [
        kind for kind in kinds if issubclass(kind, Result | Objective) and not inspect.isabstract(kind)
    ]
    assert [kind for kind in concrete if not (kind.__subclasses__() or records.tag_of(kind))] == []


def test_no_file_names_a_module_a_private_field_or_a_folder():
    for text in manifests():
        assert not re.search(r'pomprs\.\w|"_\w+":|[\\/]\w+\.py', text)


def test_a_class_can_be_tidied(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class InitialStep:
        __module__ = "pomprs.model.elsewhere"
        _size: float
        added: int = 7

    monkeypatch.setitem(records.library_classes(), "InitialStep", [InitialStep])
    monkeypatch.setitem(schema.CLASSES, "ivp", "InitialStep")
    monkeypatch.setitem(schema.FIELDS, "ivp", {"sd": "_size", "lag": None})
    assert load("values")["options"][0] == InitialStep(0.1, 7)
    assert records.stored_fields("ivp", InitialStep) == {"sd": "_size", "added": "added"}
