//! Why a run stopped. Faults carry numbers and positions; the bindings put them in the user's names.

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Another thread has already met the reason.
    #[error("the run was interrupted")]
    Interrupted,
    /// Raised by the caller's own code: a callback, or the poll for Ctrl-C.
    #[error(transparent)]
    Caller(Box<dyn std::error::Error + Send + Sync>),
    /// A request that cannot be met, with a message fit for the user.
    #[error("{0}")]
    Invalid(String),
    /// A computation that broke down, with a message fit for the user.
    #[error("{0}")]
    Numerical(String),
    #[error("a model's {} failed for particle {}", .0.role, .0.particle)]
    Fault(Box<Fault>),
}

impl Error {
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }
}

/// A failure of one component at one particle.
#[derive(Clone, Debug)]
pub struct Fault {
    /// The component's name, which is unique within its model.
    pub role: String,
    pub cause: Cause,
    pub particle: usize,
    /// What the component read, in the order of its inputs.
    pub inputs: Vec<f64>,
    /// The particle's whole situation, where the caller knows more than the component reads.
    pub time: Option<f64>,
    pub states: Vec<f64>,
    pub params: Vec<f64>,
}

#[derive(Clone, Debug)]
pub enum Cause {
    /// A `require`, a `fail` or a loop's limit, with the values that it shows.
    Check {
        site: u32,
        values: Vec<f64>,
    },
    /// An output that may not take this value, and where a NaN in it was born.
    Output {
        output: usize,
        value: f64,
        site: Option<u32>,
    },
    TooManyEvents {
        limit: u64,
    },
    Unsolved {
        step: f64,
        worst_state: usize,
        stiff: bool,
        out_of_steps: bool,
    },
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Fault(Box::new(fault))
    }
}

/// `vec![value; len]`, but an error instead of an abort if the memory is refused.
pub fn allocate<T: Clone>(len: usize, value: T) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    vector.try_reserve_exact(len).map_err(|_| {
        let gigabytes = len as f64 * size_of::<T>() as f64 / 1e9;
        Error::invalid(format!(
            "This run needs {gigabytes:.1} GB in one piece, which is not free. Ask for less."
        ))
    })?;
    vector.resize(len, value);
    Ok(vector)
}
