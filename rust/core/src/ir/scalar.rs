//! The meaning of a program: one particle, one node at a time, with nothing clever.
//!
//! The block interpreter is tested against this, which also finds where a NaN was born.

use super::{Node, Op, Program};

/// A check that did not pass, and the values that it shows.
#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub site: u32,
    pub values: Vec<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Value {
    pub number: f64,
    /// The `require` that this value rests on, if it failed.
    pub spoilt: Option<Failure>,
    /// Where the number became NaN, if that was within the program.
    pub nan_site: Option<u32>,
}

/// The operands that a node's value rests on, in the order in which they are blamed.
fn sources(op: Op, first: f64, count: usize) -> Vec<usize> {
    match op {
        Op::Select | Op::Pick => std::iter::once(0).chain(op.chosen(first, count)).collect(),
        Op::Require => vec![1, 0],
        _ => (0..count).collect(),
    }
}

/// Gives values to what can be seen after a loop that makes no pass. Returns the node after its `repeat`.
fn pass_over(nodes: &[Node], start: usize, inputs: &[f64], values: &mut [Value]) -> usize {
    let mut depth = 0;
    for (index, Node { op, operands, .. }) in nodes.iter().enumerate().skip(start) {
        match *op {
            Op::Const(bits) => values[index].number = f64::from_bits(bits),
            Op::Input(input) => values[index].number = inputs[input],
            Op::Carry => values[index] = values[operands[0]].clone(),
            Op::Loop => depth += 1,
            Op::Repeat(_) if depth == 1 => return index + 1,
            Op::Repeat(_) => depth -= 1,
            _ => {}
        }
    }
    nodes.len()
}

/// The outputs. `draw` is given a node's number and operands, and supplies its random value.
pub fn evaluate(
    program: &Program,
    inputs: &[f64],
    mut draw: impl FnMut(usize, &[f64]) -> f64,
) -> Result<Vec<Value>, Failure> {
    let nodes = program.nodes();
    let mut values = vec![Value::default(); nodes.len()];
    // The start of each open loop, and the passes that it has made.
    let mut loops: Vec<(usize, u64)> = Vec::new();
    let mut index = 0;
    while let Some(&Node { op, ref operands, site }) = nodes.get(index) {
        let read: Vec<Value> = operands.iter().map(|&operand| values[operand].clone()).collect();
        let numbers: Vec<f64> = read.iter().map(|value| value.number).collect();
        let first = numbers.first().copied().unwrap_or_default();
        let failure = |shown_from: usize| Failure { site, values: numbers[shown_from..].to_vec() };
        if let Some(spoilt) = read.first().and_then(|value| value.spoilt.clone()).filter(|_| !op.has_value())
        {
            return Err(spoilt);
        }
        let number = match op {
            Op::Input(input) => inputs[input],
            Op::Draw(_) => draw(index, &numbers),
            Op::Require => numbers[1],
            Op::Carry | Op::Exit => first,
            Op::Fail if first != 0.0 => return Err(failure(1)),
            Op::Loop if first == 0.0 && !read.is_empty() => {
                index = pass_over(nodes, index, inputs, &mut values);
                continue;
            }
            Op::Loop => {
                loops.push((index, 1));
                0.0
            }
            Op::Repeat(limit) => {
                let (start, passes) = loops.pop().unwrap_or_default();
                values[start + 1..start + read.len()].clone_from_slice(&read[1..]);
                if first != 0.0 && passes >= limit {
                    return Err(failure(numbers.len()));
                } else if first != 0.0 {
                    loops.push((start, passes + 1));
                    index = start + read.len();
                    continue;
                }
                0.0
            }
            _ => op.apply(numbers.len(), |k| numbers[k]),
        };
        let sources = sources(op, first, read.len());
        let inherited = sources.iter().find_map(|&k| read[k].spoilt.clone());
        let nan_source = sources.iter().map(|&k| &read[k]).find(|value| value.number.is_nan());
        values[index] = Value {
            number,
            spoilt: inherited.or_else(|| (op == Op::Require && first == 0.0).then(|| failure(2))),
            nan_site: match nan_source {
                _ if !number.is_nan() || matches!(op, Op::Input(_)) => None,
                Some(source) => source.nan_site,
                None => Some(site),
            },
        };
        index += 1;
    }
    let outputs: Vec<Value> = program.outputs().iter().map(|&output| values[output].clone()).collect();
    outputs.iter().find_map(|output| output.spoilt.clone()).map_or(Ok(outputs), Err)
}
