"""Published data sets, each as a polars frame.

The files are not part of pomprs, and keep their own licences: those given here are of the repositories
that hold them. A function looks for its file in the folder named by the environment variable
`POMPRS_DATA_DIR`. Failing that, it downloads the file once, into `POMPRS_CACHE_DIR` or your system's cache
folder. Either way it checks the SHA-256. Files in R's format need `pip install "pomprs[datasets]"`.
"""

from __future__ import annotations

import polars as pl

from pomprs.arguments import checked_options, one_of, whole_number
from pomprs.datasets._files import locate
from pomprs.datasets._rda import read_rda
from pomprs.errors import ModelError

__all__ = [
    "blowflies",
    "bsflu",
    "dacca",
    "ebola_wa2014",
    "ewcitmeas",
    "ewmeas",
    "london_yorke",
    "niamey",
    "parus",
    "theta_logistic",
    "twentycities",
]


def __dir__() -> list[str]:
    return __all__


def blowflies() -> pl.DataFrame:
    """Adult sheep blowflies in four of Nicholson's laboratory populations.

    Credit: Nicholson (1957), *Cold Spring Harbor Symp. Quant. Biol.* 22: 153-173; tabulated by Brillinger,
    Guckenheimer, Guttorp and Oster (1980). Licence: GPL-3, from the R package pomp.

    Returns
    -------
    polars.DataFrame
        858 rows of `day`, `count` and `set` (the experiment, 1 to 4).
    """
    return pl.read_csv(locate("blowflies.csv"), separator=";")


def bsflu() -> pl.DataFrame:
    """Influenza in an English boarding school of 763 boys, in 1978.

    Credit: Anonymous (1978), Influenza in a boarding school, *Br. Med. J.* 1: 587. Licence: GPL-3, from the
    R package pomp.

    Returns
    -------
    polars.DataFrame
        14 rows of `date`, `B` (boys in bed), `C` (convalescent) and `day`.
    """
    return read_rda("bsflu.rda", "bsflu")


@checked_options
def dacca(table: str = "deaths") -> pl.DataFrame:
    """Monthly cholera deaths in the Dacca district of Bengal, 1891 to 1940.

    Credit: King, Ionides, Pascual and Bouma (2008), *Nature* 454: 877-880; the records were supplied by
    Menno J. Bouma. Licence: MIT, from pypomp.

    Parameters
    ----------
    table : {"deaths", "covariates"}
        The series, or the covariates of the paper's model.

    Returns
    -------
    polars.DataFrame
        For "deaths", 600 rows of `time` (the month's end, in years), `year`, `month`, `cholera_deaths`
        and `population` (straight lines between censuses). For "covariates", 5017 rows of `time`, `trend`,
        `dpopdt`, `pop` (a spline through the censuses) and `seas_1` to `seas_6`.
    """
    if one_of("table", table, ["deaths", "covariates"]) == "covariates":
        times, values = (
            pl.read_csv(locate(name), infer_schema=False) for name in ["covart.csv", "covars.csv"]
        )
        return values.select(times["."].alias("time"), *values.columns[1:]).cast(pl.Float64)
    return pl.read_csv(locate("cholera.csv")).select(
        time=pl.col("Year") + pl.col("Month") / 12,
        year="Year",
        month="Month",
        cholera_deaths="Dacca",
        population="Population",
    )


def ebola_wa2014() -> pl.DataFrame:
    """Monthly Ebola cases and deaths in Guinea, Liberia and Sierra Leone, 2014 to 2016.

    Credit: WHO situation reports, as compiled by the US CDC; WHO Ebola Response Team (2014),
    *N. Engl. J. Med.* 371: 1481-1495. Licence: GPL-3, from the R package pomp.

    Returns
    -------
    polars.DataFrame
        75 rows of `date` (the month's end), `country` (GIN, LBR or SLE), `cases` and `deaths`.
    """
    return read_rda("ebolaWA2014.rda", "ebolaWA2014").cast({"cases": pl.Int64, "deaths": pl.Int64})


def ewcitmeas() -> pl.DataFrame:
    """Weekly measles reports in seven English cities, 1948 to 1987.

    Credit: published weekly notifications, made available by Ben Bolker, who warns of errors in their
    transcription. Licence: GPL-3, from the R package pomp.

    Returns
    -------
    polars.DataFrame
        14588 rows of `date`, `city` and `reports`, of which five are null.
    """
    return read_rda("ewcitmeas.rda", "ewcitmeas")


def ewmeas() -> pl.DataFrame:
    """Weekly measles reports in England and Wales, 1948 to 1966.

    Credit: published weekly notifications, made available by Ben Bolker, who warns of errors in their
    transcription. Licence: GPL-3, from the R package pomp.

    Returns
    -------
    polars.DataFrame
        991 rows of `time` (in years) and `reports`, of which one is null.
    """
    return read_rda("ewmeas.rda", "ewmeas")


def london_yorke() -> pl.DataFrame:
    """Monthly measles, mumps and chickenpox in New York, and measles in Baltimore, 1928 to 1972.

    Credit: London and Yorke (1973), *Am. J. Epidemiol.* 98: 453-468. Licence: GPL-3, from the R package pomp.

    Returns
    -------
    polars.DataFrame
        1968 rows of `year`, `month` (Jan to Dec), `julian` (the month's last day, with 1928-01-01 as 1),
        `town`, `disease`, `cases` and `time` (the month's end, in years).
    """
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    return read_rda("LondonYorke.rda", "LondonYorke").cast({"month": pl.Enum(months)})


def niamey() -> pl.DataFrame:
    """A measles outbreak in three communities of Niamey, Niger.

    Credit: Grais, Ferrari, Dubray, Bjørnstad, Grenfell, Djibo, Fermon and Guerin (2006), *Trans. R. Soc.
    Trop. Med. Hyg.* 100: 867-873. Licence: CC BY-NC 4.0 (no commercial use), from Aaron King's course notes
    for the ICTP (2017).

    Returns
    -------
    polars.DataFrame
        48 rows of `biweek`, `community` (A, B or C) and `measles`, which is null for C in biweek 5.
    """
    return pl.read_csv(locate("niamey.csv"))


def parus() -> pl.DataFrame:
    """Great tits in Wytham Wood, Oxfordshire, 1960 to 1986.

    Credit: McCleery and Perrins (1991), in *Bird Population Studies*, Oxford University Press, 129-147;
    series 10163 of the Global Population Dynamics Database (NERC Centre for Population Biology, 2010).
    Licence: GPL-3, from the R package pomp.

    Returns
    -------
    polars.DataFrame
        27 rows of `year` and `pop`.
    """
    return pl.read_csv(locate("parus.csv"), separator=";", comment_prefix="##")


@checked_options
def theta_logistic(series: int = 1) -> pl.DataFrame:
    """Log population sizes, apparently simulated from a theta-logistic model.

    Credit: written exercise 2 of course 02433, Hidden Markov Models, Technical University of Denmark (2012),
    as kept with Anders Hørsted's report. Licence: none is stated.

    Parameters
    ----------
    series : {1, 2}
        Which of the exercise's two series.

    Returns
    -------
    polars.DataFrame
        200 rows of `time` (1 to 200) and `X`.
    """
    number = whole_number("series", series)
    if number > 2:
        raise ModelError(f"series must be 1 or 2, but is {series}.")
    values = pl.read_csv(locate(f"w2data{number}.txt"), has_header=False).to_series()
    return pl.DataFrame({"time": range(1, len(values) + 1), "X": values})


@checked_options
def twentycities(table: str = "measles") -> pl.DataFrame:
    """Weekly measles reports in twenty towns of England and Wales, 1944 to 1964, with their demography.

    Credit: He, Ionides and King (2010), *J. R. Soc. Interface* 7: 271-283; the records were supplied by
    Bryan Grenfell. Licence: none of its own. The file is on the web site of the R package pomp (GPL-3),
    beside a worked example under CC BY-NC 3.0. The estimates are from pypomp, under the MIT licence.

    Parameters
    ----------
    table : {"measles", "demog", "coord", "estimates"}
        The reports, the demography, the towns' positions, or the paper's estimates.

    Returns
    -------
    polars.DataFrame
        `town` (with dots for spaces), and then: for "measles", `date` and `cases`; for "demog", `year`,
        `pop` and `births`; for "coord", `long` and `lat`; for "estimates", `loglik`, `loglik_sd`, `delay`
        and the parameters of `pomprs.examples.measles`.
    """
    if one_of("table", table, ["measles", "demog", "coord", "estimates"]) == "estimates":
        return pl.read_csv(locate("AK_mles.csv")).rename({"loglik.sd": "loglik_sd"})
    return read_rda("twentycities.rda", table)
