//! Components written as Python functions of arrays.

use crate::run::from_python;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pomprs_core::error::Result;
use pomprs_core::model::{Callback, Column};
use pomprs_core::random::{Key, Stream};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

/// Called as `function(count, inputs, key, lenient)`, where a shared input is a float.
pub struct PyCallback(pub Py<PyAny>);

impl Callback for PyCallback {
    fn call(&self, count: usize, inputs: Vec<Column>, key: Key, lenient: bool) -> Result<Vec<Vec<f64>>> {
        let mut stream = Stream::new(key);
        let key = (stream.uniform().to_bits(), stream.uniform().to_bits());
        Python::attach(|py| {
            let convert = |column: Column| match column {
                Column::Shared(value) => value.into_bound_py_any(py),
                Column::Each(values) => Ok(values.into_pyarray(py).into_any()),
            };
            let inputs = inputs.into_iter().map(convert).collect::<PyResult<Vec<_>>>()?;
            let outputs: Vec<PyReadonlyArray1<f64>> =
                self.0.bind(py).call1((count, inputs, key, lenient))?.extract()?;
            Ok(outputs.iter().map(|output| output.as_array().to_vec()).collect())
        })
        .map_err(from_python)
    }
}
