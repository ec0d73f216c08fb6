//! Folds constants, shares common subexpressions and drops dead code. No rewrite changes a bit of any
//! result, and no draw is ever merged with another.

use super::{Arithmetic, Comparison, Node, Op, Program};
use std::collections::HashMap;

type Expression = (Op, Vec<usize>);

#[derive(Default)]
struct Builder {
    nodes: Vec<Node>,
    known: HashMap<Expression, usize>,
    /// For each open loop, the expressions to forget when it ends.
    local: Vec<Vec<Expression>>,
}

impl Builder {
    fn constant_value(&self, node: usize) -> Option<f64> {
        match self.nodes[node].op {
            Op::Const(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    fn constant(&mut self, value: f64, site: u32) -> usize {
        self.intern(Op::Const(value.to_bits()), Vec::new(), site)
    }

    fn push(&mut self, op: Op, operands: Vec<usize>, site: u32) -> usize {
        self.nodes.push(Node { op, operands, site });
        self.nodes.len() - 1
    }

    fn intern(&mut self, op: Op, operands: Vec<usize>, site: u32) -> usize {
        let expression = (op, operands);
        if let Some(&node) = self.known.get(&expression) {
            return node;
        }
        let node = self.push(op, expression.1.clone(), site);
        if let Some(local) = self.local.last_mut().filter(|_| !expression.1.is_empty()) {
            local.push(expression.clone());
        }
        self.known.insert(expression, node);
        node
    }

    /// An operand that is the operation's value, whatever the inputs.
    fn identity(&self, op: Op, operands: &[usize]) -> Option<usize> {
        let is = |k: usize, x: f64| self.constant_value(operands[k]).map(f64::to_bits) == Some(x.to_bits());
        let position = match op {
            Op::Arithmetic(Arithmetic::Mul) if is(0, 1.0) => 1,
            Op::Arithmetic(Arithmetic::Mul | Arithmetic::Div) if is(1, 1.0) => 0,
            Op::Arithmetic(Arithmetic::Sub) if is(1, 0.0) => 0,
            Op::Select | Op::Pick => op.chosen(self.constant_value(operands[0])?, operands.len())?,
            Op::Require if self.constant_value(operands[0])? != 0.0 => 1,
            _ => return None,
        };
        Some(operands[position])
    }

    fn add(&mut self, op: Op, mut operands: Vec<usize>, site: u32) -> usize {
        if let Some(node) = self.identity(op, &operands) {
            return node;
        }
        if op.is_pure() {
            let values: Option<Vec<f64>> = operands.iter().map(|&node| self.constant_value(node)).collect();
            if let Some(values) = values {
                return self.constant(op.apply(values.len(), |k| values[k]), site);
            }
        }
        // The interpreter knows of a predicate alone whether it holds in all lanes, or in none.
        if op.has_condition() && !self.nodes[operands[0]].op.is_predicate() {
            let zero = self.constant(0.0, site);
            operands[0] = self.add(Op::Compare(Comparison::NotEqual), vec![operands[0], zero], site);
        }
        match op {
            Op::Arithmetic(Arithmetic::Add | Arithmetic::Mul) => operands.sort_unstable(),
            Op::Loop => self.local.push(Vec::new()),
            Op::Repeat(_) => {
                self.local.pop().iter().flatten().for_each(|expression| _ = self.known.remove(expression))
            }
            _ => {}
        }
        if op.is_pure() || matches!(op, Op::Input(_)) {
            self.intern(op, operands, site)
        } else {
            self.push(op, operands, site)
        }
    }

    fn without_dead_code(self, inputs: usize, outputs: &[usize]) -> Program {
        let mut alive = vec![false; self.nodes.len()];
        outputs.iter().for_each(|&output| alive[output] = true);
        for (index, Node { op, operands, .. }) in self.nodes.iter().enumerate().rev() {
            alive[index] |= match op {
                Op::Fail | Op::Report => self.constant_value(operands[0]) != Some(0.0),
                Op::Loop | Op::Carry | Op::Repeat(_) => true,
                _ => false,
            };
            if alive[index] {
                operands.iter().for_each(|&operand| alive[operand] = true);
            }
        }
        let (mut nodes, mut position) = (Vec::new(), vec![0; alive.len()]);
        for (index, mut node) in self.nodes.into_iter().enumerate().filter(|(index, _)| alive[*index]) {
            node.operands.iter_mut().for_each(|operand| *operand = position[*operand]);
            position[index] = nodes.len();
            nodes.push(node);
        }
        Program { nodes, inputs, outputs: outputs.iter().map(|&output| position[output]).collect() }
    }
}

impl Program {
    pub fn optimised(&self) -> Self {
        let (mut builder, mut renamed) = (Builder::default(), Vec::with_capacity(self.nodes.len()));
        for Node { op, operands, site } in &self.nodes {
            let node = builder.add(*op, operands.iter().map(|&operand| renamed[operand]).collect(), *site);
            renamed.push(node);
        }
        let outputs: Vec<usize> = self.outputs.iter().map(|&output| renamed[output]).collect();
        builder.without_dead_code(self.inputs, &outputs)
    }
}
