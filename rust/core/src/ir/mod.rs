//! Programs: what one particle computes. `pomprs.language.program` lists the operations' meanings,
//! and [`scalar`] defines them.

mod optimise;
pub mod scalar;
mod validate;

use crate::error::{Error, Result};
use crate::function::Function;
use crate::random::Law;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
}

impl Comparison {
    #[inline(always)]
    pub fn holds(self, a: f64, b: f64) -> bool {
        match self {
            Self::Less => a < b,
            Self::LessOrEqual => a <= b,
            Self::Equal => a == b,
            Self::NotEqual => a != b,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// The value's bits.
    Const(u64),
    Input(usize),
    Arithmetic(Arithmetic),
    Compare(Comparison),
    Function(Function),
    Select,
    Pick,
    Draw(Law),
    Require,
    Fail,
    Report,
    /// With an operand, only where that is true.
    Loop,
    Carry,
    /// With the most passes allowed.
    Repeat(u64),
    Exit,
}

impl Op {
    pub fn parse(name: &str, value: f64) -> Result<Self> {
        Ok(match name {
            "const" => Self::Const(value.to_bits()),
            "input" if value >= 0.0 => Self::Input(value as usize),
            "add" => Self::Arithmetic(Arithmetic::Add),
            "sub" => Self::Arithmetic(Arithmetic::Sub),
            "mul" => Self::Arithmetic(Arithmetic::Mul),
            "div" => Self::Arithmetic(Arithmetic::Div),
            "lt" => Self::Compare(Comparison::Less),
            "le" => Self::Compare(Comparison::LessOrEqual),
            "eq" => Self::Compare(Comparison::Equal),
            "ne" => Self::Compare(Comparison::NotEqual),
            "select" => Self::Select,
            "pick" => Self::Pick,
            "require" => Self::Require,
            "fail" => Self::Fail,
            "report" => Self::Report,
            "loop" => Self::Loop,
            "carry" => Self::Carry,
            "repeat" if (1.0..=1e15).contains(&value) => Self::Repeat(value as u64),
            "exit" => Self::Exit,
            _ => match name.strip_prefix("draw_") {
                Some(law) => Law::from_name(law).map(Self::Draw),
                None => Function::from_name(name).map(Self::Function),
            }
            .ok_or_else(|| {
                Error::invalid(format!("A program has the unknown operation '{name}' ({value})."))
            })?,
        })
    }

    /// Whether the value is a function of the operands alone, and nothing else happens.
    pub fn is_pure(self) -> bool {
        matches!(
            self,
            Self::Const(_)
                | Self::Arithmetic(_)
                | Self::Compare(_)
                | Self::Function(_)
                | Self::Select
                | Self::Pick
        )
    }

    pub fn has_value(self) -> bool {
        !matches!(self, Self::Fail | Self::Report | Self::Loop | Self::Repeat(_))
    }

    /// Whether the first operand is read as true or false.
    pub fn has_condition(self) -> bool {
        matches!(self, Self::Select | Self::Require | Self::Fail | Self::Report | Self::Repeat(_))
    }

    pub fn is_predicate(self) -> bool {
        matches!(self, Self::Compare(_))
            || matches!(self, Self::Function(function) if function.is_predicate())
    }

    /// The value of a pure operation with `count` operands; NaN for any other.
    #[inline]
    pub fn apply(self, count: usize, operand: impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Const(bits) => f64::from_bits(bits),
            Self::Arithmetic(Arithmetic::Add) => operand(0) + operand(1),
            Self::Arithmetic(Arithmetic::Sub) => operand(0) - operand(1),
            Self::Arithmetic(Arithmetic::Mul) => operand(0) * operand(1),
            Self::Arithmetic(Arithmetic::Div) => operand(0) / operand(1),
            Self::Compare(comparison) => f64::from(comparison.holds(operand(0), operand(1))),
            Self::Function(function) => {
                let values: [f64; 4] = std::array::from_fn(|k| if k < count { operand(k) } else { 0.0 });
                function.scalar(&values[..count])
            }
            Self::Select | Self::Pick => self.chosen(operand(0), count).map_or(f64::NAN, operand),
            _ => f64::NAN,
        }
    }

    /// Which of its `count` operands a select or a pick passes on, given the first.
    #[inline]
    pub fn chosen(self, first: f64, count: usize) -> Option<usize> {
        if self == Self::Select {
            return Some(if first != 0.0 { 1 } else { 2 });
        }
        let index = first as usize;
        (index as f64 == first && index < count - 1).then(|| index + 1)
    }
}

#[derive(Clone, Debug)]
pub struct Node {
    pub op: Op,
    pub operands: Vec<usize>,
    /// Names a place in the user's model.
    pub site: u32,
}

/// A program that has passed its checks.
#[derive(Clone, Debug)]
pub struct Program {
    nodes: Vec<Node>,
    inputs: usize,
    outputs: Vec<usize>,
}

impl Program {
    pub fn new(nodes: Vec<Node>, inputs: usize, outputs: Vec<usize>) -> Result<Self> {
        validate::validate(&nodes, inputs, &outputs)?;
        Ok(Self { nodes, inputs, outputs })
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn input_count(&self) -> usize {
        self.inputs
    }

    pub fn outputs(&self) -> &[usize] {
        &self.outputs
    }

    pub fn draws(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node.op, Op::Draw(_)))
    }
}
