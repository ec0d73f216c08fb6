//! Random programs must mean the same to the optimiser and the interpreter as to the scalar evaluator.

use super::{Machine, Plan, Signature, Varies};
use crate::block::{Arg, Block, LANES};
use crate::control::Control;
use crate::ir::scalar::{self, Failure};
use crate::ir::{Node, Op, Program};
use crate::random::{Key, Stream};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::sync::Arc;

const INPUTS: usize = 6;
const VALUES: [f64; 14] =
    [0.0, -0.0, 1.0, 1.0, 2.0, -1.0, 0.5, 3.0, 49.0, 0.1, 1e-300, 1e300, f64::INFINITY, f64::NAN];

/// Turns a list of random numbers into a program that is valid.
struct Writer {
    choices: std::vec::IntoIter<usize>,
    nodes: Vec<Node>,
    visible: Vec<usize>,
}

impl Writer {
    fn choose(&mut self, count: usize) -> usize {
        self.choices.next().unwrap_or(0) % count
    }

    /// Favours recent values, which makes deep expressions with single uses.
    fn value(&mut self) -> usize {
        let reach = if self.choose(2) == 0 { 3 } else { self.visible.len() };
        let back = self.choose(reach);
        self.visible[self.visible.len() - 1 - back]
    }

    fn push(&mut self, name: &str, operands: Vec<usize>, value: f64) -> usize {
        let (op, index) = (Op::parse(name, value).unwrap(), self.nodes.len());
        self.nodes.push(Node { op, operands, site: index as u32 });
        self.visible.extend(op.has_value().then_some(index));
        index
    }

    fn statement(&mut self, depth: usize) {
        const KINDS: [(&str, usize); 27] = [
            ("add", 2),
            ("add", 2),
            ("add", 2),
            ("sub", 2),
            ("sub", 2),
            ("mul", 2),
            ("mul", 2),
            ("mul", 2),
            ("div", 2),
            ("lt", 2),
            ("le", 2),
            ("eq", 2),
            ("ne", 2),
            ("select", 3),
            ("select", 3),
            ("select", 3),
            ("pick", 4),
            ("exp", 1),
            ("pow", 2),
            ("floor", 1),
            ("isnan", 1),
            ("is_count", 1),
            ("and", 2),
            ("require", 3),
            ("draw_normal", 0),
            ("draw_poisson", 1),
            ("loop", 0),
        ];
        let (name, arity) = KINDS[self.choose(KINDS.len())];
        if name == "loop" {
            return if depth < 2 {
                self.write_loop(depth)
            };
        }
        let operands = (0..arity).map(|_| self.value()).collect();
        let node = self.push(name, operands, 0.0);
        if name == "eq" && self.choose(4) == 0 {
            self.push("fail", vec![node, self.visible[0]], 0.0);
        }
    }

    fn write_loop(&mut self, depth: usize) {
        let (starts, one) = ([self.value(), self.value()], self.push("const", vec![], 1.0));
        let outside = self.visible.len();
        let condition = (0..self.choose(2)).map(|_| self.value()).collect();
        self.push("loop", condition, 0.0);
        let carries = [one, starts[0], starts[1]].map(|start| self.push("carry", vec![start], 0.0));
        (0..self.choose(8)).for_each(|_| self.statement(depth + 1));
        let (next, bound) = ([self.value(), self.value()], self.value());
        let count = self.push("add", vec![carries[0], one], 0.0);
        let again = self.push("le", vec![count, bound], 0.0);
        self.push("repeat", vec![again, count, next[0], next[1]], 60.0);
        self.visible.truncate(outside);
        carries.iter().for_each(|&carry| _ = self.push("exit", vec![carry], 0.0));
    }
}

fn write(choices: Vec<usize>) -> Program {
    let mut writer = Writer { choices: choices.into_iter(), nodes: Vec::new(), visible: Vec::new() };
    for input in 0..INPUTS {
        let value = VALUES[writer.choose(VALUES.len())];
        writer.push("const", vec![], value);
        writer.push("input", vec![], input as f64);
    }
    while writer.choices.len() > 12 {
        writer.statement(0);
    }
    let outputs = (0..3).map(|_| writer.value()).collect();
    Program::new(writer.nodes, INPUTS, outputs).unwrap()
}

/// Bits, with all NaNs alike. Where several checks fail, which is named first is not part of the meaning.
fn outcome(result: Result<Vec<f64>, Failure>) -> Option<Vec<u64>> {
    result.ok().map(|values| values.iter().map(|x| if x.is_nan() { 1 } else { x.to_bits() }).collect())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn the_interpreter_agrees_with_the_scalar_evaluator(
        choices in prop::collection::vec(0usize..1 << 20, 30..300),
        pattern in prop::array::uniform6(0usize..6),
        live in prop_oneof![4 => 1usize..40, 1 => 200..=LANES],
        seed: u64,
    ) {
        let original = write(choices);
        let program = original.optimised();
        let inputs: Vec<Varies> = pattern.iter().map(|&k| Varies { by_lane: k >= 2, by_step: k == 1 || k > 2 }).collect();
        let feedback: Vec<(usize, usize)> = (0..3).zip((0..INPUTS).filter(|&k| inputs[k] == Varies::ALWAYS)).collect();
        let fed = |input: usize| feedback.iter().any(|pair| pair.1 == input);
        let inputs: Vec<Varies> =
            (0..INPUTS).map(|k| Varies { by_step: inputs[k].by_step && (!inputs[k].by_lane || fed(k)), ..inputs[k] }).collect();

        let mut stream = Stream::new(Key::new(seed, 0));
        let mut pick = || {
            let u = stream.uniform();
            if u < 0.5 { VALUES[(2.0 * u * VALUES.len() as f64) as usize] } else { 12.0 * u - 8.0 }
        };
        let mut columns: Vec<Block> = inputs.iter().map(|varies| {
            let shared = pick();
            Block(std::array::from_fn(|_| if varies.by_lane { pick() } else { shared }))
        }).collect();

        let signature = Signature { inputs: inputs.clone(), feedback: feedback.clone() };
        let mut machine = Machine::new(Arc::new(Plan::new(&program, signature)));
        let read = |k: usize| if inputs[k].by_lane { Arg::Each(&columns[k]) } else { Arg::Shared(columns[k][0]) };
        machine.bind(live, read);
        machine.load(read);
        for _ in 0..2 {
            machine.draw_log = Some(Vec::new());
            machine.begin_step(|k| columns[k][0]);
            machine.run(Some(&mut stream), &Control::new(1, None), "test").unwrap();
            for lane in 0..live {
                let values: Vec<f64> = columns.iter().map(|column| column[lane]).collect();
                // Sites number the original nodes, and so identify a draw in both programs.
                let evaluate = |subject: &Program| {
                    let log = machine.draw_log.iter().flatten().filter(|entry| entry.1 == lane);
                    let mut draws: Vec<_> = log.map(|entry| (program.nodes()[entry.0].site, entry.2)).rev().collect();
                    let draw = |node: usize, _: &[f64]| {
                        draws.pop_if(|entry| entry.0 == subject.nodes()[node].site).map_or(0.0, |entry| entry.1)
                    };
                    outcome(scalar::evaluate(subject, &values, draw).map(|all| all.iter().map(|v| v.number).collect()))
                };
                let got = machine.failure(lane).map_or_else(|| Ok((0..3).map(|k| machine.output(k).at(lane)).collect()), Err);
                let got = outcome(got);
                prop_assert_eq!(&got, &evaluate(&program), "lane {} of {:?}", lane, program);
                prop_assert_eq!(&got, &evaluate(&original), "lane {} of {:?}", lane, original);
            }
            for &(output, input) in &feedback {
                machine.output(output).write(LANES, &mut columns[input]);
            }
        }
    }

    #[test]
    fn a_shared_divisor_gives_the_correctly_rounded_quotient(b in -1e6..1e6f64, whole: bool, seed: u64) {
        let (b, mut a, mut out) = (if whole { b.round() } else { b }, Block::default(), Block::default());
        Stream::new(Key::new(seed, 0)).normals(&mut a[..]);
        (0..64).for_each(|k| a[k] = k as f64 * b);
        super::kernels::divide(Arg::Each(&a), Arg::Shared(b), LANES, &mut out);
        prop_assert_eq!(outcome(Ok(out.to_vec())), outcome(Ok(a.iter().map(|a| a / b).collect())));
    }

    #[test]
    fn whatever_passes_the_checks_runs(
        raw in prop::collection::vec((0usize..12, prop::collection::vec(0usize..6, 0..4)), 1..12),
        choices in prop::collection::vec(0usize..1 << 20, 30..80),
    ) {
        const NAMES: [&str; 12] =
            ["const", "input", "add", "select", "pick", "require", "fail", "loop", "carry", "repeat", "exit", "draw_gamma"];
        let valid = write(choices);
        for (k, (name, back)) in raw.into_iter().enumerate() {
            let mut nodes = valid.nodes().to_vec();
            let at = nodes.len() - 1 - k % nodes.len();
            nodes[at].op = Op::parse(NAMES[name], 3.0).unwrap();
            nodes[at].operands = back.iter().map(|back| at.saturating_sub(*back)).collect();
            if let Ok(program) = Program::new(nodes, INPUTS, valid.outputs().to_vec()) {
                let signature = Signature { inputs: vec![Varies::ALWAYS; INPUTS], feedback: Vec::new() };
                let mut machine = Machine::new(Arc::new(Plan::new(&program.optimised(), signature)));
                machine.bind(3, |_| Arg::Shared(1.0));
                machine.load(|_| Arg::Shared(1.0));
                prop_assert!(machine.run(Some(&mut Stream::new(Key::new(0, 0))), &Control::new(1, None), "test").is_ok());
            }
        }
    }
}
