from pomprs import probes
from pomprs.algorithms.summaries.nlf import nlf_objfun
from pomprs.algorithms.summaries.probe import ProbeResult, probe, probe_objfun
from pomprs.algorithms.summaries.spect import SpectResult, spect, spect_objfun
from pomprs.workflow.chains.abc import AbcResult, abc
from pomprs.workflow.chains.covariance import covmat
from pomprs.workflow.chains.pmcmc import PmcmcResult, pmcmc
from pomprs.workflow.chains.proposals import mvn_diag_rw, mvn_rw, mvn_rw_adaptive

__all__ = [
    "AbcResult",
    "PmcmcResult",
    "ProbeResult",
    "SpectResult",
    "abc",
    "covmat",
    "mvn_diag_rw",
    "mvn_rw",
    "mvn_rw_adaptive",
    "nlf_objfun",
    "pmcmc",
    "probe",
    "probe_objfun",
    "probes",
    "spect",
    "spect_objfun",
]
