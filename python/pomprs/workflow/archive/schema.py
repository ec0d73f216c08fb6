"""What an archive calls the library's classes and their fields. These names are part of the format.

The code may be tidied freely so long as this file follows it:

- A class that is renamed keeps its tag: change only its value in `CLASSES`. Moving it needs nothing.
- A field that is renamed or removed gets an entry in `FIELDS`. A leading underscore needs nothing.
- A new field needs a default, which older files then take.
- A new class that a model, a result or a job's result can hold needs a new tag.

tests/archives/test_version1.py fails until that is done.
"""

CLASSES = {
    # Models
    "model": "Pomp",
    "model definition": "Blueprint",
    "time axis": "TimeAxis",
    "variable": "Variable",
    "component": "Compiled",
    "component part": "Part",
    "program": "Program",
    "program site": "Site",
    "vectorized": "Vectorized",
    "csnippet": "CSnippet",
    "event snippets": "EventSnippets",
    "compartments": "Compartments",
    "process": "Process",
    "pulse": "Pulse",
    "covariate table": "CovariateTable",
    "parameter transforms": "ParameterTrans",
    # Options
    "ivp": "Ivp",
    "grid": "Grid",
    "grid axis": "Axis",
    "tolerances": "Tolerances",
    "probe": "BasicProbe",
    "probe set": "ProbeSet",
    "spectrometer": "Spectrometer",
    "random walk": "RandomWalk",
    # Objectives
    "trajectory objective": "TrajectoryObjective",
    "squares objective": "SquaresObjective",
    "hmm objective": "HmmObjective",
    "probe objective": "ProbeObjective",
    "spect objective": "SpectObjective",
    "nlf objective": "NlfObjective",
    # Results
    "mean with se": "MeanWithSe",
    "mean with ess": "MeanWithEss",
    "mean with se and ess": "MeanWithSeAndEss",
    "pfilter result": "PfilterResult",
    "kalman result": "KalmanResult",
    "ensemble result": "EnsembleResult",
    "bsmc2 result": "Bsmc2Result",
    "hmm result": "HmmResult",
    "probe result": "ProbeResult",
    "spect result": "SpectResult",
    "growth result": "GrowthResult",
    "annealing result": "AnnealingResult",
    "fit result": "FitResult",
    "fit profile": "FitProfile",
    "mcap result": "McapResult",
    "mif2 result": "Mif2Result",
    "search result": "SearchResult",
    "profile result": "ProfileResult",
    "slice result": "SliceResult",
    "pmcmc result": "PmcmcResult",
    "abc result": "AbcResult",
    # What a run needs in order to carry on
    "mif2 state": "Mif2State",
    "score": "Score",
    "search leg": "Leg",
    "chain plan": "Plan",
    "chain state": "ChainState",
    "chain stretch": "Stretch",
    "filter evidence": "FilterEvidence",
    "distance evidence": "DistanceEvidence",
}
"""By tag, the name that the class has today. An archive can hold no other class."""

FIELDS: dict[str, dict[str, str | None]] = {}
"""By tag and by a field's name in archives, its name today if that differs, or None if it is gone."""
