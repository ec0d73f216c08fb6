//! A yardstick: how fast four filters can go on one core when each is written by hand, for one
//! processor, with no checks. It shares no code with pomprs, so that tuning one does not move the other.
//!
//! It is a driver like the others: see `drivers/timing.py`.

mod block;
mod coefficients;
mod filter;
mod inputs;
mod math;
mod models;
mod normal;
mod rejection;
mod resample;
mod rng;
mod sampler;

use block::MAX;
use filter::{Model, filter};
use inputs::Inputs;
use models::dacca::Dacca;
use models::epidemics::{Measles, Sir};
use models::gompertz::Gompertz;
use std::error::Error;
use std::time::Instant;

fn bench(inputs: &Inputs, particles: usize, mut model: impl Model<MAX>) -> Result<(), Box<dyn Error>> {
    let mut seed = 0;
    let mut timed_run = || {
        let start = Instant::now();
        seed += 1;
        (filter(&mut model, inputs.observations(), particles, seed), start.elapsed().as_secs_f64())
    };
    let (value, first) = timed_run();
    println!(r#"{{"version": "", "first": {first}, "value": {value}}}"#);
    for line in std::io::stdin().lines() {
        let (budget, mut values, mut walls): (f64, _, _) = (line?.parse()?, vec![], vec![]);
        while walls.iter().sum::<f64>() < budget {
            let (value, wall) = timed_run();
            values.push(value);
            walls.push(wall);
        }
        println!(r#"{{"seconds": {walls:?}, "values": {values:?}}}"#);
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [workload, folder] = &arguments[..] else { return Err("usage: native WORKLOAD INPUTS".into()) };
    let inputs = &Inputs::read(folder.as_ref(), workload)?;
    match workload.as_str() {
        "gompertz" => bench(inputs, 100_000, Gompertz::new(inputs)),
        "sir" => bench(inputs, 1000, Sir::new(inputs)),
        "measles" => bench(inputs, 1000, Measles::new(inputs)),
        "dacca" => bench(inputs, 1000, Dacca::new(inputs)),
        _ => Err(format!("There is no kernel for {workload}.").into()),
    }
}
