//! Probes, synthetic likelihood, spectra and nonlinear forecasts.

use crate::run::{ModelError, PyControl};
use numpy::PyUntypedArrayMethods;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pomprs_core::summary::{self, Forecaster, Periodogram, Probe, Season, Series, Statistic, Transform};
use pyo3::prelude::*;

type Vector<'py> = Bound<'py, PyArray1<f64>>;

fn require(condition: bool, what: &str) -> PyResult<()> {
    condition.then_some(()).ok_or_else(|| ModelError::new_err(format!("{what} do not fit together.")))
}

pub fn option<'py, T: FromPyObjectOwned<'py>>(options: &Bound<'py, PyAny>, name: &str) -> PyResult<T> {
    options.get_item(name)?.extract().map_err(Into::into)
}

/// A probe of series that have one given length.
#[pyclass(frozen, name = "Probe", module = "pomprs._core")]
pub struct PyProbe {
    pub probe: Probe,
    len: usize,
}

#[pymethods]
impl PyProbe {
    #[new]
    fn new(kind: &str, transform: &str, len: usize, options: &Bound<PyAny>) -> PyResult<Self> {
        let transform = match transform {
            "sqrt" => Transform::Sqrt,
            "log" => Transform::Log,
            "log1p" => Transform::Log1p,
            _ => Transform::Identity,
        };
        let width = || {
            let width: usize = option(options, "kernel_width")?;
            require(0 < width && width < len.div_ceil(2), "The kernel and the series").map(|()| width)
        };
        let (na_rm, correlation) = (|| option(options, "na_rm"), || option(options, "correlation"));
        let statistic = match kind {
            "mean" => Statistic::Mean { trim: option(options, "trim")?, drop_missing: na_rm()? },
            "median" => Statistic::Mean { trim: 0.5, drop_missing: na_rm()? },
            "var" | "sd" => Statistic::Variance { root: kind == "sd", drop_missing: na_rm()? },
            "quantile" => Statistic::Quantiles {
                probs: option(options, "probs")?,
                kind: option(options, "type")?,
                drop_missing: na_rm()?,
            },
            "period" => Statistic::Period(Periodogram::daniell(len, width()?)),
            "acf" => {
                Statistic::Autocovariance { lags: option(options, "lags")?, correlation: correlation()? }
            }
            "ccf" => {
                Statistic::CrossCovariance { lags: option(options, "lags")?, correlation: correlation()? }
            }
            "nlar" => Statistic::Autoregression { terms: option(options, "terms")? },
            "spectrum" => Statistic::LogSpectrum(
                Periodogram::biweight(len, width()?, option(options, "degree")?),
                len / 2,
            ),
            "marginal" => {
                let (reference, order): (Vec<f64>, _) = (option(options, "ref")?, option(options, "order")?);
                require(reference.len() == len, "The ref and the series")?;
                Statistic::marginal(&reference, transform, order, option(options, "diff")?).ok_or_else(|| {
                    ModelError::new_err(format!(
                        "The ref of probes.marginal has too few distinct values, once differenced, for order \
                         {order}: its powers are collinear. Lower the order, or give a longer ref."
                    ))
                })?
            }
            other => return Err(ModelError::new_err(format!("'{other}' is not a kind of probe."))),
        };
        Ok(Self { probe: Probe { statistic, transform }, len })
    }

    /// Each matrix has a row for each data set, and so has the result.
    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        control: &PyControl,
        first: PyReadonlyArray2<f64>,
        second: PyReadonlyArray2<f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (sets, len) = (first.shape()[0], self.len);
        let fits = |x: &PyReadonlyArray2<f64>| x.shape() == [sets, len] && x.is_c_contiguous();
        require(len > 0 && fits(&first) && fits(&second), "The probe and its series")?;
        let (first, second) = (first.as_slice()?, second.as_slice()?);
        let values = control.run(py, |control| self.probe.evaluate_all(control, first, second, len))?;
        values.into_pyarray(py).reshape([sets, self.probe.size()])
    }
}

/// The data's values, and those of the simulations by row.
fn beside<'a>(
    observed: &'a PyReadonlyArray1<f64>,
    simulated: &'a PyReadonlyArray2<f64>,
) -> PyResult<(&'a [f64], &'a [f64])> {
    let fits = !simulated.is_empty() && simulated.shape()[1] == observed.len() && simulated.is_c_contiguous();
    require(fits, "The data's values and the simulations'")?;
    Ok((observed.as_slice()?, simulated.as_slice()?))
}

/// A probe, those on which it depends, and the number of outliers that were set aside.
type Degenerate = (usize, Vec<usize>, usize);

#[pyfunction]
fn synthetic_loglik(
    py: Python,
    control: &PyControl,
    observed: PyReadonlyArray1<f64>,
    simulated: PyReadonlyArray2<f64>,
) -> PyResult<(f64, Option<Degenerate>)> {
    let (observed, simulated) = beside(&observed, &simulated)?;
    Ok(match control.run(py, |_| Ok(summary::synthetic_loglik(observed, simulated)))? {
        Ok(loglik) => (loglik, None),
        Err(fault) => (f64::NAN, Some((fault.probe, fault.depends_on, fault.outliers))),
    })
}

#[pyfunction]
fn tail_counts(
    observed: PyReadonlyArray1<f64>,
    simulated: PyReadonlyArray2<f64>,
) -> PyResult<(Vec<usize>, Vec<usize>)> {
    beside(&observed, &simulated).map(|(observed, simulated)| summary::tail_counts(observed, simulated))
}

#[pyfunction]
fn compare_spectra<'py>(
    py: Python<'py>,
    observed: PyReadonlyArray1<f64>,
    simulated: PyReadonlyArray2<f64>,
) -> PyResult<(f64, Vector<'py>, Vector<'py>)> {
    let (observed, simulated) = beside(&observed, &simulated)?;
    let comparison = py.detach(|| crate::run::guarded(|| summary::compare(observed, simulated)))?;
    Ok((comparison.observed, comparison.simulated.into_pyarray(py), comparison.standardised.into_pyarray(py)))
}

/// Times, and the values of one observable after another.
type Timed<'py> = (PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>);

fn series<'a>((times, values): &'a Timed, observables: usize) -> PyResult<Series<'a>> {
    require(values.len() == times.len() * observables, "The times and the values")?;
    Ok(Series { times: times.as_slice()?, values: values.as_slice()? })
}

#[pyfunction]
fn nlf_loglik(
    py: Python,
    control: &PyControl,
    options: &Bound<PyAny>,
    simulated: Timed,
    data: Timed,
) -> PyResult<f64> {
    let (period, tensor) = (option::<Option<f64>>(options, "period")?, option(options, "tensor")?);
    let periodic = option(options, "periodic")?;
    let forecaster = Forecaster {
        names: option(options, "names")?,
        lags: option(options, "lags")?,
        functions: option(options, "nrbf")?,
        season: period.map(|period| Season { period, tensor, periodic }),
    };
    let (simulated, data) =
        (series(&simulated, forecaster.names.len())?, series(&data, forecaster.names.len())?);
    control.run(py, |control| forecaster.quasi_loglik(control, simulated, data))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<PyProbe>()?;
    module.add_function(wrap_pyfunction!(compare_spectra, module)?)?;
    module.add_function(wrap_pyfunction!(nlf_loglik, module)?)?;
    module.add_function(wrap_pyfunction!(synthetic_loglik, module)?)?;
    module.add_function(wrap_pyfunction!(tail_counts, module)?)
}
