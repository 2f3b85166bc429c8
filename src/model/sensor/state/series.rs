//! A few numbers per slot, for the latest slots that have any.
//!
//! Room is counted in chunks that are in use, not in time, so a stamp years ahead costs one chunk
//! and wipes nothing.

use std::ops::Range;

use crate::model::saved::{Stored, v2};
use crate::paged::Paged;

const CHUNK: usize = 32;

/// NaN stands for no value.
#[derive(Clone, Default)]
pub(crate) struct Series {
    /// In order, each with its first slot over [`CHUNK`].
    chunks: Paged<(i64, [f32; CHUNK]), 3>,
}

fn place(slot: i64) -> (i64, usize) {
    (slot.div_euclid(CHUNK as i64), slot.rem_euclid(CHUNK as i64) as usize)
}

impl Series {
    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    fn find(&self, number: i64) -> Result<usize, usize> {
        // Without gaps, the last chunk tells where the others are.
        let back = self.chunks.last().map_or(0, |last| last.0.wrapping_sub(number) as usize);
        let guess = self.chunks.len().wrapping_sub(back).wrapping_sub(1);
        let is_at = |index: usize| self.chunks.get(index).is_some_and(|chunk| chunk.0 == number);
        if is_at(guess) {
            return Ok(guess);
        }
        let index = self.chunks.partition_point(|chunk| chunk.0 < number);
        if is_at(index) { Ok(index) } else { Err(index) }
    }

    /// The slot before which there is no value.
    pub fn start(&self) -> i64 {
        self.chunks.get(0).map_or(i64::MAX, |chunk| chunk.0 * CHUNK as i64)
    }

    pub fn get(&self, slot: i64) -> f32 {
        let (number, at) = place(slot);
        self.find(number).map_or(f32::NAN, |index| self.chunks[index].1[at])
    }

    /// The values of consecutive slots.
    pub fn window(&self, slots: Range<i64>) -> Vec<f32> {
        let mut values = vec![f32::NAN; (slots.end - slots.start) as usize];
        self.overlay(slots.start, &mut values);
        values
    }

    /// Writes what there is from `first` on over `values`.
    pub fn overlay(&self, first: i64, values: &mut [f32]) {
        let (Ok(start) | Err(start)) = self.find(place(first).0);
        for (number, chunk) in self.chunks.iter_from(start) {
            let offset = number * CHUNK as i64 - first;
            let Some(to) = values.get_mut(offset.max(0) as usize..) else { break };
            for (to, &from) in to.iter_mut().zip(&chunk[(-offset).max(0) as usize..]) {
                *to = if from.is_nan() { *to } else { from };
            }
        }
    }

    /// Whether `slot` can be set without dropping the oldest of `room` slots.
    pub fn has_room(&self, slot: i64, room: usize) -> bool {
        self.chunks.len() < room / CHUNK + 2 || self.find(place(slot).0).is_ok()
    }

    pub fn set(&mut self, slot: i64, value: f32, room: usize) {
        let (number, at) = place(slot);
        let index = match self.find(number) {
            Ok(index) => index,
            Err(index) if self.has_room(slot, room) => {
                self.chunks.insert(index, (number, [f32::NAN; CHUNK]));
                index
            }
            Err(0) => return,
            Err(index) => {
                self.chunks.drop_first(1);
                self.chunks.insert(index - 1, (number, [f32::NAN; CHUNK]));
                index - 1
            }
        };
        self.chunks[index].1[at] = value;
    }

    pub fn shift(&mut self, by: f32) {
        let shifted =
            |(number, chunk): &(i64, [f32; CHUNK])| (*number, chunk.map(|value| value + by));
        self.chunks = self.chunks.iter().map(shifted).collect();
    }

    /// Takes another's values for the slots before `end`.
    pub fn take_before(&mut self, other: &Self, end: i64) {
        for (number, chunk) in other.chunks.iter() {
            let values = (number * CHUNK as i64..end).zip(chunk);
            values.for_each(|(slot, &value)| self.set(slot, value, usize::MAX));
        }
    }

    pub fn forget_before(&mut self, slot: i64) {
        self.chunks.drop_first(self.chunks.partition_point(|chunk| chunk.0 < place(slot).0));
    }

    pub fn forget_after(&mut self, slot: i64) {
        let (number, at) = place(slot);
        self.chunks.truncate(self.chunks.partition_point(|chunk| chunk.0 <= number));
        if let Ok(index) = self.find(number) {
            self.chunks[index].1[at + 1..].fill(f32::NAN);
        }
    }
}

/// The mean of the values that there are, or NaN.
pub(crate) fn mean_of(values: impl IntoIterator<Item = f32>) -> f32 {
    let add = |(sum, count): (f32, f32), value: f32| {
        if value.is_nan() { (sum, count) } else { (sum + value, count + 1.0) }
    };
    let (sum, count) = values.into_iter().fold((0.0, 0.0), add);
    sum / count
}

/// Of the values that there are. Separate sums let the loop use vectors.
#[inline]
pub(crate) fn sum_and_count(values: &[f32]) -> [f32; 2] {
    let parts = |value: f32| if value.is_nan() { (0.0, 0.0) } else { (value, 1.0) };
    let (whole, rest) = values.as_chunks::<4>();
    let (mut sums, mut counts) = ([0.0; 4], [0.0; 4]);
    for values in whole {
        for lane in 0..4 {
            let (value, count) = parts(values[lane]);
            sums[lane] += value;
            counts[lane] += count;
        }
    }
    let lanes = sums.into_iter().zip(counts).chain(rest.iter().map(|&value| parts(value)));
    lanes.fold([0.0; 2], |[sum, count], more| [sum + more.0, count + more.1])
}

/// The value, or else 0.
pub(crate) fn or_zero(value: f32) -> f32 {
    if value.is_finite() { value } else { 0.0 }
}

impl Stored for Series {
    type Disk = v2::Series;

    fn to_disk(&self) -> v2::Series {
        self.chunks.iter().copied().collect()
    }

    fn from_disk(mut chunks: v2::Series) -> Self {
        // Whatever was read, lookups need chunks in order and slots that do not overflow.
        let mut last = -(1 << 48);
        chunks.retain(|chunk| {
            chunk.0 > last && chunk.0 < 1 << 48 && {
                last = chunk.0;
                true
            }
        });
        Self { chunks: chunks.into_iter().collect() }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn holds_the_same_values_as_a_map() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (mut series, mut map) = (Series::default(), HashMap::new());
        for value in 0..60 {
            let slot = random.random_range(-300..300);
            series.set(slot, value as f32, 1000);
            map.insert(slot, value as f32);
            let first = random.random_range(-350..200);
            for (slot, found) in (first..).zip(series.window(first..first + 150)) {
                assert_eq!((!found.is_nan()).then_some(found), map.get(&slot).copied());
                assert_eq!(series.get(slot).to_bits(), found.to_bits());
            }
        }
    }

    #[test]
    fn keeps_the_latest_slots_and_survives_a_far_stamp() {
        let mut series = Series::default();
        (0..1000).for_each(|slot| series.set(slot, 1.0, 100));
        series.set(1_000_000, 1.0, 100);
        assert!(series.get(500).is_nan() && mean_of(series.window(900..1000)) == 1.0);
        assert_eq!((series.get(900), series.chunks.len()), (1.0, 5));
    }
}
