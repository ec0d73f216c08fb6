//! Gives each per-particle value a register, reusing those of dead values to stay within the cache.

use super::memory::Operand;
use super::plan::Varies;
use super::tasks::{Code, Guard, Task};
use crate::ir::{Op, Program};

/// Kept small and in one piece, since instructions compete with the registers for the cache.
/// All that a test or an idle run reads is in its first cache line.
#[repr(C, align(64))]
pub struct Instruction {
    pub idle: Option<Idle>,
    pub guard: Guard<Operand>,
    target: u32,
    pub code: Code,
    /// The first operands, filled out with unused ones.
    pub leading: [Operand; 7],
    count: u32,
    pub details: Box<Details>,
}

/// The next `count` instructions do nothing unless the condition has this truth value in some lane.
#[derive(Clone, Copy)]
pub struct Idle {
    pub unless: (Operand, bool),
    pub count: u32,
}

/// What is seldom needed.
pub struct Details {
    operands: Vec<Operand>,
    pub node: usize,
    pub site: u32,
}

impl Instruction {
    #[inline(always)]
    pub fn operands(&self) -> &[Operand] {
        self.leading.get(..self.count as usize).unwrap_or_else(|| &self.details.operands)
    }

    #[inline(always)]
    pub fn target(&self) -> usize {
        self.target as usize
    }
}

const FOR_EVER: usize = usize::MAX;

/// At the position of each `loop`, that of its `repeat`.
pub fn loop_ends(codes: impl ExactSizeIterator<Item = Code>) -> Vec<usize> {
    let (mut ends, mut open) = (vec![0; codes.len()], Vec::new());
    for (position, code) in codes.enumerate() {
        match code {
            Code::Node(Op::Loop) => open.push(position),
            Code::Node(Op::Repeat(_)) => ends[open.pop().unwrap_or_default()] = position,
            _ => {}
        }
    }
    ends
}

/// For each value, the position of the last task that needs it.
fn last_uses(program: &Program, varies: &[Varies], tasks: &[Task], outputs: &[usize]) -> Vec<usize> {
    let op = |task: &Task| program.nodes().get(task.node).map(|node| node.op);
    let (ends, mut open) = (loop_ends(tasks.iter().map(|task| task.code)), Vec::new());
    let (mut last, mut born) = (vec![0; varies.len()], vec![None; varies.len()]);
    for (position, task) in tasks.iter().enumerate() {
        (born[task.node], last[task.node]) = (Some(position), position);
        // A carry reads its first value on the way into its loop, and lives to the loop's end.
        let is_carry = op(task) == Some(Op::Carry);
        let repeated_by = &open[..open.len() - usize::from(is_carry)];
        for &operand in task.operands.iter().flatten() {
            let outermost = repeated_by.iter().find(|&&start| Some(start) > born[operand]);
            let outlives_steps = varies[task.node].by_step && !varies[operand].by_step;
            let until =
                if outlives_steps { FOR_EVER } else { outermost.map_or(position, |&start| ends[start]) };
            last[operand] = last[operand].max(until);
        }
        match op(task) {
            Some(Op::Loop) => open.push(position),
            Some(Op::Repeat(_)) => _ = open.pop(),
            Some(Op::Carry) => last[task.node] = open.last().map_or(position, |&start| ends[start]),
            _ => {}
        }
    }
    outputs.iter().for_each(|&output| last[output] = FOR_EVER);
    last
}

/// The dying registers whose values a select or a check may pass on, each with the truth value that prevents it.
fn passed_on(code: Code, operands: &[Operand]) -> impl Iterator<Item = (usize, bool)> {
    let branches: &[(usize, bool)] = match code {
        Code::Node(Op::Select) => &[(2, true), (1, false)],
        Code::Node(Op::Require) => &[(1, false)],
        _ => &[],
    };
    branches.iter().filter_map(|&(position, unless)| match operands[position] {
        Operand::Last(register) => Some((register as usize, unless)),
        _ => None,
    })
}

fn mark_idle_runs(program: &Program, body: &mut [Instruction]) {
    let mut next: Option<Idle> = None;
    for instruction in body.iter_mut().rev() {
        let in_place =
            passed_on(instruction.code, instruction.operands()).find(|pair| pair.0 == instruction.target());
        let condition = match instruction.leading[0] {
            Operand::Last(register) => Operand::Register(register),
            other => other,
        };
        // A condition that is skipped must still say so.
        let is_condition =
            program.nodes().get(instruction.details.node).is_some_and(|node| node.op.is_predicate());
        let unless =
            in_place.map(|(_, value)| (condition, value)).or(instruction.guard.filter(|_| !is_condition));
        let following = next.filter(|next| Some(next.unless) == unless).map_or(0, |next| next.count);
        next = unless.map(|unless| Idle { unless, count: following + 1 });
        instruction.idle = next;
    }
}

/// Fills in `places`, and returns the two lists of instructions and the number of registers.
pub fn allocate(
    program: &Program,
    varies: &[Varies],
    inputs: &[usize],
    prologue: Vec<Task>,
    body: Vec<Task>,
    outputs: &[usize],
    places: &mut [Operand],
) -> (Vec<Instruction>, Vec<Instruction>, usize) {
    let split = prologue.len();
    let tasks: Vec<Task> = prologue.into_iter().chain(body).collect();
    let last = last_uses(program, varies, &tasks, outputs);
    let mut dying = vec![Vec::new(); tasks.len()];
    for node in inputs.iter().copied().chain(tasks.iter().map(|task| task.node)) {
        if let Some(list) = dying.get_mut(last[node]) {
            list.push(node);
        }
    }
    for (register, &node) in inputs.iter().enumerate() {
        places[node] = Operand::Register(register as u32);
    }
    let is_input =
        |node: usize| program.nodes().get(node).is_some_and(|node| matches!(node.op, Op::Input(_)));
    let (mut count, mut free, mut instructions) = (inputs.len(), Vec::new(), Vec::new());
    for (position, (task, dying)) in tasks.into_iter().zip(dying).enumerate() {
        let operand = |node: &Option<usize>| match node.map(|node| (places[node], last[node])) {
            Some((Operand::Register(register), last)) if last == position => Operand::Last(register),
            Some((place, _)) => place,
            None => Operand::UNUSED,
        };
        let operands: Vec<Operand> = task.operands.iter().map(operand).collect();
        let guard = task.guard.map(|(condition, wanted)| (places[condition], wanted));
        // Results are written to a spare block, so a target may be one of its own operands.
        free.extend(dying.iter().filter(|&&node| node != task.node).map(|&node| places[node].index()));
        // A select or a check that takes over the register of its usual value need not move it.
        // That is the second branch, unless it merely keeps an input as it was.
        let keeps_input = task.operands.get(2).is_some_and(|&node| node.is_some_and(is_input));
        let usual = passed_on(task.code, &operands).take(1 + usize::from(keeps_input)).last();
        if let Some(at) = usual.and_then(|(register, _)| free.iter().rposition(|&other| other == register)) {
            let top = free.len() - 1;
            free.swap(at, top);
        }
        let target = free.pop().unwrap_or_else(|| {
            count += 1;
            count - 1
        });
        places[task.node] = Operand::Register(target as u32);
        if dying.contains(&task.node) {
            free.push(target);
        }
        let site = program.nodes().get(task.node).map_or(0, |node| node.site);
        instructions.push(Instruction {
            code: task.code,
            guard,
            idle: None,
            target: target as u32,
            count: operands.len() as u32,
            leading: std::array::from_fn(|k| operands.get(k).copied().unwrap_or(Operand::UNUSED)),
            details: Box::new(Details { operands, node: task.node, site }),
        });
    }
    let mut body = instructions.split_off(split);
    mark_idle_runs(program, &mut body);
    (instructions, body, count)
}
