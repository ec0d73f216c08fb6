//! From a program's per-particle nodes to the interpreter's tasks: arithmetic is joined into chains,
//! and work that only one branch of a select needs is tied to its condition.

use super::kernels::{self, Chain, Link};
use super::plan::Varies;
use crate::function::Function;
use crate::ir::{Arithmetic, Comparison, Op, Program};

#[derive(Clone, Copy)]
pub enum Code {
    Chain(Chain),
    Copy,
    /// A comparison that only selects and checks read. It is not written out if all lanes agree.
    Test(Comparison),
    /// A predicate of which the same is true.
    Check(Function),
    Node(Op),
}

/// The task is skipped unless the condition has this truth value in some lane.
pub type Guard<T> = Option<(T, bool)>;

pub struct Task {
    pub code: Code,
    /// The node whose value this computes.
    pub node: usize,
    /// None fills an unused place in a chain.
    pub operands: Vec<Option<usize>>,
    pub guard: Guard<usize>,
}

struct Joiner<'a> {
    program: &'a Program,
    varies: &'a [Varies],
    uses: Vec<usize>,
    uses_as_condition: Vec<usize>,
    /// Counts the starts and ends of loops up to each node. No work moves across one.
    stretch: Vec<usize>,
    joined: Vec<bool>,
}

impl Joiner<'_> {
    fn is_linkable(&self, node: usize) -> bool {
        matches!(self.program.nodes()[node].op, Op::Arithmetic(op) if op != Arithmetic::Div)
    }

    fn can_join(&self, child: usize, parent: usize) -> bool {
        self.is_linkable(child)
            && self.uses[child] == 1
            && self.varies[child] == self.varies[parent]
            && self.stretch[child] == self.stretch[parent]
    }

    /// Splits a node into the value that runs on, and the link that finishes it.
    fn split(&mut self, node: usize) -> (usize, Link, [Option<usize>; 2]) {
        let nodes = self.program.nodes();
        let (op, mut left, mut right) = (nodes[node].op, nodes[node].operands[0], nodes[node].operands[1]);
        let joins = |child: usize| self.can_join(child, node);
        // A product with arithmetic inside it is better as the value that runs on, if nothing else can be.
        let is_term = |child: usize, other: usize| {
            joins(child)
                && nodes[child].op == Op::Arithmetic(Arithmetic::Mul)
                && (joins(other) || !nodes[child].operands.iter().any(|&inner| self.can_join(inner, child)))
        };
        let (adds, subtracts) =
            (op == Op::Arithmetic(Arithmetic::Add), op == Op::Arithmetic(Arithmetic::Sub));
        if adds && !is_term(right, left) && is_term(left, right) {
            (left, right) = (right, left);
        }
        if (adds || subtracts) && is_term(right, left) {
            self.joined[right] = true;
            let link = if adds { Link::AddProduct } else { Link::SubProduct };
            let mut factors = [nodes[right].operands[0], nodes[right].operands[1]];
            factors.sort_by_key(|&factor| self.varies[factor].by_lane);
            return (left, link, factors.map(Some));
        }
        let reversed = (joins(right) && !joins(left)) || !self.varies[left].by_lane;
        let link = match (adds, subtracts, reversed) {
            (true, _, _) => Link::Add,
            (_, true, false) => Link::Sub,
            (_, true, true) => Link::SubFrom,
            _ => Link::Mul,
        };
        if reversed { (right, link, [Some(left), None]) } else { (left, link, [Some(right), None]) }
    }

    /// As `split`, but takes a shared factor off the value that runs on, and puts it first among the operands.
    fn link(&mut self, node: usize) -> (usize, Link, [Option<usize>; 3]) {
        let (value, link, [x, y]) = self.split(node);
        let product = &self.program.nodes()[value];
        if product.op == Op::Arithmetic(Arithmetic::Mul)
            && self.can_join(value, node)
            && let Some(shared) = product.operands.iter().position(|&factor| !self.varies[factor].by_lane)
        {
            self.joined[value] = true;
            return (product.operands[1 - shared], link, [Some(product.operands[shared]), x, y]);
        }
        (value, link, [None, x, y])
    }

    fn task(&mut self, node: usize) -> (Code, Vec<Option<usize>>) {
        if !self.is_linkable(node) {
            let is_test = self.uses[node] == self.uses_as_condition[node];
            let node = &self.program.nodes()[node];
            let code = match node.op {
                Op::Carry | Op::Exit => Code::Copy,
                Op::Compare(comparison) if is_test => Code::Test(comparison),
                Op::Function(function) if is_test && function.is_predicate() => Code::Check(function),
                op => Code::Node(op),
            };
            return (code, node.operands.iter().copied().map(Some).collect());
        }
        let (mut start, mut first, mut first_operands) = self.link(node);
        let (mut second, mut second_operands) = (Link::Nothing, [None; 3]);
        if self.can_join(start, node) {
            self.joined[start] = true;
            (second, second_operands) = (first, first_operands);
            (start, first, first_operands) = self.link(start);
        }
        let is_shared = |operand: Option<usize>| operand.is_none_or(|node| !self.varies[node].by_lane);
        let chain = kernels::chain(
            is_shared(Some(start)),
            (first, is_shared(first_operands[1])),
            (second, is_shared(second_operands[1])),
        );
        (Code::Chain(chain), [Some(start)].into_iter().chain(first_operands).chain(second_operands).collect())
    }
}

/// The tasks for all nodes that differ by lane, in the program's order.
pub fn tasks(program: &Program, varies: &[Varies]) -> Vec<Task> {
    let nodes = program.nodes();
    let (mut uses, mut stretch, mut boundaries) = (vec![0; nodes.len()], Vec::new(), 0);
    let mut uses_as_condition = vec![0; nodes.len()];
    for node in nodes {
        if matches!(node.op, Op::Select | Op::Require) {
            uses_as_condition[node.operands[0]] += 1;
        }
        node.operands.iter().for_each(|&operand| uses[operand] += 1);
        boundaries += usize::from(matches!(node.op, Op::Loop | Op::Repeat(_)));
        stretch.push(boundaries);
    }
    // None until a use is met; then the guard that all uses so far have in common.
    let mut needed: Vec<Option<Guard<usize>>> = vec![None; nodes.len()];
    for &output in program.outputs() {
        uses[output] += 1;
        needed[output] = Some(None);
    }
    let mut joiner =
        Joiner { program, varies, uses, uses_as_condition, stretch, joined: vec![false; nodes.len()] };
    let mut tasks = Vec::new();
    for node in (0..nodes.len()).rev() {
        let op = nodes[node].op;
        if joiner.joined[node] || !varies[node].by_lane || matches!(op, Op::Input(_)) {
            continue;
        }
        let (code, operands) = joiner.task(node);
        let may_skip = varies[node].by_step && !matches!(op, Op::Carry | Op::Exit);
        let guard = needed[node].flatten().filter(|_| may_skip);
        for (position, operand) in
            operands.iter().enumerate().filter_map(|(k, operand)| Some((k, (*operand)?)))
        {
            let branch = match (op, position) {
                (Op::Select, 1) | (Op::Fail | Op::Report, 1..) => operands[0].map(|c| (c, true)),
                (Op::Select, 2) => operands[0].map(|c| (c, false)),
                _ => None,
            };
            let is_known =
                |&(condition, _): &(usize, bool)| condition < operand || varies[condition] != Varies::ALWAYS;
            let need = branch.filter(is_known).or(guard.filter(is_known));
            needed[operand] = Some(need.filter(|_| needed[operand].is_none_or(|earlier| earlier == need)));
        }
        tasks.push(Task { code, node, operands, guard });
    }
    tasks.reverse();
    tasks
}
