//! The rules that make a program safe to optimise and run, wherever it came from.

use super::{Node, Op};
use crate::error::{Error, Result};

const DEEPEST_LOOP: usize = 64;

fn has_right_arity(op: Op, count: usize, carries: usize) -> bool {
    match op {
        Op::Const(_) | Op::Input(_) => count == 0,
        Op::Loop => count <= 1,
        Op::Carry | Op::Exit => count == 1,
        Op::Arithmetic(_) | Op::Compare(_) => count == 2,
        Op::Select => count == 3,
        Op::Function(function) => count == function.arity(),
        Op::Draw(law) => count == law.arity(),
        Op::Pick | Op::Require => count >= 2,
        Op::Fail | Op::Report => count >= 1,
        Op::Repeat(_) => count == 1 + carries,
    }
}

pub fn validate(nodes: &[Node], inputs: usize, outputs: &[usize]) -> Result<()> {
    let broken = |index: usize, why: &str| Err(Error::invalid(format!("Node {index} of a program {why}.")));
    // The start and the number of carries of each open loop, and of the one that has just ended.
    let (mut open, mut ended) = (Vec::<(usize, usize)>::new(), None);
    let mut visible = vec![false; nodes.len()];
    for (index, Node { op, operands, .. }) in nodes.iter().enumerate() {
        let (start, carries) = open.last().copied().unwrap_or_default();
        if !has_right_arity(*op, operands.len(), carries) {
            return broken(index, "has the wrong number of operands");
        }
        if *op != Op::Exit && !operands.iter().all(|&operand| operand < index && visible[operand]) {
            return broken(index, "reads a value that does not exist there");
        }
        visible[index] = op.has_value();
        let just_ended = ended.take();
        match *op {
            Op::Input(input) if input >= inputs => return broken(index, "reads an unknown input"),
            Op::Loop if open.len() == DEEPEST_LOOP => return broken(index, "nests loops too deeply"),
            Op::Loop => open.push((index, 0)),
            Op::Carry => match open.last_mut() {
                Some(last) if index == start + carries + 1 && operands[0] < start => last.1 += 1,
                _ => return broken(index, "is a carry that does not open a loop"),
            },
            Op::Repeat(_) if open.is_empty() => return broken(index, "ends a loop that never began"),
            Op::Repeat(_) => {
                ended = open.pop();
                for inner in start..index {
                    visible[inner] = matches!(nodes[inner].op, Op::Const(_) | Op::Input(_));
                }
            }
            Op::Exit => match just_ended {
                Some((start, carries)) if (start + 1..=start + carries).contains(&operands[0]) => {
                    ended = just_ended
                }
                _ => return broken(index, "is an exit that does not follow its loop"),
            },
            _ => {}
        }
    }
    if let Some(&(start, _)) = open.last() {
        return broken(start, "begins a loop that never ends");
    }
    match outputs.iter().find(|&&output| visible.get(output) != Some(&true)) {
        Some(&output) => broken(output, "is an output, but has no value"),
        None => Ok(()),
    }
}
