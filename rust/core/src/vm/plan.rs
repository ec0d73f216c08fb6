//! A program laid out for the interpreter. Each value is computed as seldom as its inputs allow.

use super::memory::Operand;
use super::registers::{self, Instruction};
use super::tasks::{Code, Task, tasks};
use crate::ir::{Op, Program};

/// How a value changes within one run of steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Varies {
    pub by_lane: bool,
    pub by_step: bool,
}

impl Varies {
    pub const ALWAYS: Self = Self { by_lane: true, by_step: true };
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Signature {
    pub inputs: Vec<Varies>,
    /// Pairs (output, input): after each step the input, which must always vary, takes the output's value.
    pub feedback: Vec<(usize, usize)>,
}

/// Values that all lanes share, which fill consecutive scalar slots.
#[derive(Default)]
pub(super) struct ScalarCode {
    /// Pairs (input, slot).
    pub inputs: Vec<(usize, usize)>,
    pub operations: Vec<(Op, Vec<usize>, usize)>,
}

pub struct Plan {
    pub(super) signature: Signature,
    /// Constants, and room for all other shared values. Those that vary by step come last.
    pub(super) scalars: Vec<f64>,
    pub(super) first_stepped: usize,
    pub(super) fixed: ScalarCode,
    pub(super) stepped: ScalarCode,
    /// Pairs (input, register): those that do not vary by step, and those that do.
    pub(super) lane_inputs: [Vec<(usize, usize)>; 2],
    /// What differs by lane but not by step.
    pub(super) prologue: Vec<Instruction>,
    pub(super) body: Vec<Instruction>,
    /// At the position of each `loop` in the body, that of its `repeat`.
    pub(super) loop_ends: Vec<usize>,
    pub(super) outputs: Vec<Operand>,
    /// Exchanges of registers that carry out the feedback, and where the outputs are afterwards.
    pub(super) swaps: Vec<(usize, usize)>,
    pub(super) outputs_after_swaps: Vec<Operand>,
    pub(super) registers: usize,
}

fn variation(program: &Program, inputs: &[Varies]) -> Vec<Varies> {
    let mut varies: Vec<Varies> = Vec::with_capacity(program.nodes().len());
    for node in program.nodes() {
        varies.push(match node.op {
            Op::Input(input) => inputs[input],
            op if op.is_pure() => Varies {
                by_lane: node.operands.iter().any(|&operand| varies[operand].by_lane),
                by_step: node.operands.iter().any(|&operand| varies[operand].by_step),
            },
            _ => Varies::ALWAYS,
        });
    }
    varies
}

impl Plan {
    /// `program` must have been optimised.
    pub fn new(program: &Program, signature: Signature) -> Self {
        let nodes = program.nodes();
        let mut varies = variation(program, &signature.inputs);
        let mut places = vec![Operand::UNUSED; nodes.len()];

        let (mut scalars, mut first_stepped) = (vec![1.0], 0);
        let mut slots = vec![0; nodes.len()];
        let [fixed, stepped] = [false, true].map(|by_step| {
            let mut code = ScalarCode::default();
            first_stepped = scalars.len();
            for index in (0..nodes.len()).filter(|&index| varies[index] == Varies { by_lane: false, by_step })
            {
                let slot = scalars.len();
                (slots[index], places[index]) = (slot, Operand::Scalar(slot as u32));
                scalars.push(0.0);
                match nodes[index].op {
                    Op::Const(bits) => scalars[slot] = f64::from_bits(bits),
                    Op::Input(input) => code.inputs.push((input, slot)),
                    op => code.operations.push((
                        op,
                        nodes[index].operands.iter().map(|&k| slots[k]).collect(),
                        slot,
                    )),
                }
            }
            code
        });

        let (prologue, mut body): (Vec<Task>, Vec<Task>) =
            tasks(program, &varies).into_iter().partition(|task| !varies[task.node].by_step);
        let mut input_nodes = vec![None; program.input_count()];
        for (index, node) in nodes.iter().enumerate() {
            if let Op::Input(input) = node.op {
                input_nodes[input] = Some(index).filter(|_| varies[index].by_lane);
            }
        }

        // An output that is fed back needs a register that no one else relies on.
        let (mut outputs, mut claimed) = (program.outputs().to_vec(), vec![false; nodes.len()]);
        let feedback: Vec<(usize, usize)> = signature
            .feedback
            .iter()
            .filter_map(|&(output, input)| Some((output, input_nodes[input]?)))
            .collect();
        for &(output, _) in &feedback {
            let node = outputs[output];
            if varies[node] != Varies::ALWAYS || std::mem::replace(&mut claimed[node], true) {
                outputs[output] = varies.len();
                body.push(Task {
                    code: Code::Copy,
                    node: varies.len(),
                    operands: vec![Some(node)],
                    guard: None,
                });
                varies.push(Varies::ALWAYS);
                places.push(Operand::UNUSED);
            }
        }

        let lane_inputs: Vec<(usize, usize)> =
            input_nodes.iter().enumerate().filter_map(|(input, node)| Some((input, (*node)?))).collect();
        let loaded: Vec<usize> = lane_inputs.iter().map(|&(_, node)| node).collect();
        let (prologue, body, registers) =
            registers::allocate(program, &varies, &loaded, prologue, body, &outputs, &mut places);

        let outputs: Vec<Operand> = outputs.iter().map(|&node| places[node]).collect();
        let (mut swaps, mut outputs_after_swaps) = (Vec::new(), outputs.clone());
        for (output, node) in feedback {
            let (from, home) = (outputs_after_swaps[output], places[node]);
            if from != home {
                swaps.push((from.index(), home.index()));
                for place in outputs_after_swaps.iter_mut().filter(|place| [from, home].contains(place)) {
                    *place = if *place == from { home } else { from };
                }
            }
        }
        Self {
            signature,
            scalars,
            first_stepped,
            fixed,
            stepped,
            lane_inputs: [false, true].map(|by_step| {
                let alike = lane_inputs.iter().filter(|&&(_, node)| varies[node].by_step == by_step);
                alike.map(|&(input, node)| (input, places[node].index())).collect()
            }),
            prologue,
            loop_ends: registers::loop_ends(body.iter().map(|instruction| instruction.code)),
            body,
            outputs,
            swaps,
            outputs_after_swaps,
            registers,
        }
    }

    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    /// How many operations are done once for all particles, and how many loops over particles a step has.
    pub fn size(&self) -> (usize, usize) {
        (self.fixed.operations.len() + self.stepped.operations.len(), self.body.len())
    }
}
