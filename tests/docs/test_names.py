"""The manual names only what exists, and leaves out neither a public name nor a topic of pomp's."""

import functools
import inspect
import re
from pathlib import Path

import pytest

import pomprs as pp

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

# The topics of pomp's manual, but for those that serve only R.
POMP_TOPICS = """
    pomp-package basic_components elementary_algorithms estimation_algorithms pomp_examples workhorses
    abc accumvars append_data as.data.frame as_pomp probe_mean probe_median probe_var probe_sd probe_period
    probe_quantile probe_acf probe_ccf probe_marginal probe_nlar rbetabinom dbetabinom blowflies blowflies1
    blowflies2 bsflu bsmc2 bspline_basis periodic_bspline_basis LondonYorke ewmeas ewcitmeas coef sir sir2
    concat c listie cond_logLik eff_sample_size continue covariate_table repair_lookup_table lookup covmat
    Csnippet dacca profile_design runif_design slice_design sobol_design dinit dinit_spec dmeasure
    dmeasure_spec dprior rprior prior_spec dprocess dprocess_spec ebolaWA2014 ebolaModel emeasure
    emeasure_spec reulermultinom deulermultinom eeulermultinom rgammawn filter_mean forecast pred_mean
    pred_var filter_traj flow gompertz ou2 rw2 enkf eakf kalmanFilter logLik logmeanexp mcap melt mif2 rw_sd
    ivp nlf_objfun objfun obs states parameter_trans parmat partrans parus pfilter plot pmcmc pomp globals
    on_load cdir cfile shlib.args compile PACKAGE print show probe probe_objfun mvn_diag_rw mvn_rw
    mvn_rw_adaptive bake stew freeze systematic_resample ricker verhulst rinit rinit_spec rmeasure
    rmeasure_spec rprocess onestep discrete_time euler gillespie gillespie_hl sannbox saved_states simulate
    skeleton skeleton_spec vectorfield map spect spect_objfun spy summary time timezero traces trajectory
    traj_objfun logit expit log_barycentric inv_log_barycentric userdata vmeasure vmeasure_spec window
    wpfilter wquant
"""


def mentions(text):
    """Each `pp.name(option=, ...)` in running text, as the name and the options."""
    for name, arguments in re.findall(r"`pp\.([\w.]*\w)(?:\((.*?)\))?[^`]*`", text):
        yield name, re.findall(r"(?:^|, )(\w+)=", re.sub(r"\(.*", "", arguments))


def member(owner, name):
    return getattr(owner, "__dataclass_fields__", {}).get(name) or getattr(owner, name)


def guide_rows():
    return re.findall(
        r"^\| (.*`.*) \| (.*) \|$", (DOCS / "pomp" / "index.md").read_text("utf-8"), re.MULTILINE
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_names_and_options_exist(page):
    for name, options in mentions(page.read_text("utf-8")):
        thing = functools.reduce(member, name.split("."), pp)
        if options:
            taken = inspect.signature(thing).parameters
            takes_any = any(item.kind is item.VAR_KEYWORD for item in taken.values())
            assert takes_any or set(options) <= set(taken), name


def test_mentions_are_found():
    text = "`pp.a.b`, `pp.c(x, y=, z=f(w=1)).d` and `other(v=)`"
    assert list(mentions(text)) == [("a.b", []), ("c", ["y", "z"])]


def test_every_topic_of_pomp_has_a_row():
    listed = {name for theirs, _ in guide_rows() for name in re.findall(r"`(.*?)`", theirs)}
    assert set(POMP_TOPICS.split()) - listed == set()


def test_every_counterpart_is_used_by_a_test():
    tests = [path for path in (ROOT / "tests").rglob("*.py") if path.parent.name != "docs"]
    used = {word for path in tests for word in re.findall(r"\w+", path.read_text("utf-8"))}
    counterparts = {name for _, ours in guide_rows() for name, _ in mentions(ours)}
    assert {name for name in counterparts if name.rpartition(".")[2] not in used} == set()


def test_every_public_name_is_in_the_reference():
    text = "\n".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md"))
    documented = set(re.findall(r"^::: pomprs\.(\w+)", text, re.MULTILINE))
    public = {name for name in dir(pp) if name[0] != "_" and not inspect.ismodule(getattr(pp, name))}
    assert public - documented == set()
