//! Sorting and sample quantiles.

/// Sorts values that hold no NaN.
pub fn sort(x: &mut [f64], keys: &mut Vec<i64>) {
    // Whole numbers in the same order sort without branches. The map is its own inverse.
    let flip = |bits: i64| bits ^ ((bits >> 63) as u64 >> 1) as i64;
    keys.clear();
    keys.extend(x.iter().map(|x| flip(x.to_bits() as i64)));
    keys.sort_unstable();
    x.iter_mut().zip(keys).for_each(|(x, key)| *x = f64::from_bits(flip(*key) as u64));
}

/// The type that R and NumPy use unless told otherwise.
pub const LINEAR: u8 = 7;

/// A quantile of one of the nine types of Hyndman and Fan (1996), The American Statistician 50: 361.
pub fn quantile(sorted: &[f64], p: f64, kind: u8) -> f64 {
    if sorted.is_empty() {
        return f64::NAN;
    }
    let offset = match kind {
        1 | 2 | 4 => 0.0,
        3 => -0.5,
        5 => 0.5,
        6 => p,
        8 => (p + 1.0) / 3.0,
        9 => p / 4.0 + 0.375,
        _ => 1.0 - p,
    };
    let mut position = sorted.len() as f64 * p + offset;
    if (position - position.round()).abs() <= 4.0 * f64::EPSILON * position.abs().max(1.0) {
        position = position.round();
    }
    let (rank, fraction) = (position.floor(), position - position.floor());
    let share = match kind {
        1..=3 if fraction > 0.0 => 1.0,
        2 => 0.5,
        3 => rank.rem_euclid(2.0),
        _ => fraction,
    };
    let at = |rank: f64| sorted[(rank as usize).clamp(1, sorted.len()) - 1];
    let (low, high) = (at(rank), at(rank + 1.0));
    match share {
        _ if share == 0.0 || low == high => low,
        1.0 => high,
        _ => (1.0 - share) * low + share * high,
    }
}
