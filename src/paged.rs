//! A list whose clones share every page that neither has changed.
//!
//! A model's versions are alive side by side and differ in little, so this is what keeps a new
//! version cheap in time and memory.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

/// `N` items to a page. Small pages copy less at a change, and large ones count fewer references.
#[derive(Clone)]
pub(crate) struct Paged<T, const N: usize> {
    pages: Arc<[Arc<[T; N]>]>,
    /// The place of the first item in the first page.
    first: usize,
    len: usize,
}

impl<T, const N: usize> Default for Paged<T, N> {
    fn default() -> Self {
        Self { pages: Arc::default(), first: 0, len: 0 }
    }
}

impl<T, const N: usize> Paged<T, N> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        let at = self.first.wrapping_add(index);
        (index < self.len).then(|| &self.pages[at / N][at % N])
    }

    pub fn last(&self) -> Option<&T> {
        self.get(self.len.wrapping_sub(1))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> + ExactSizeIterator + Clone {
        self.iter_from(0)
    }

    pub fn iter_from(
        &self,
        start: usize,
    ) -> impl DoubleEndedIterator<Item = &T> + ExactSizeIterator + Clone {
        (start..self.len).map(|index| &self[index])
    }

    /// As for a slice. The search starts at the end, where most callers' answers lie.
    pub fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> usize {
        let (mut low, mut high, mut stride) = (0, self.len, 1_usize);
        while low < high {
            let probe = high.saturating_sub(stride).max(low + (high - low) / 2);
            (low, high) = if is_before(&self[probe]) { (probe + 1, high) } else { (low, probe) };
            stride = stride.saturating_mul(2);
        }
        low
    }
}

impl<T: Clone + Default, const N: usize> Paged<T, N> {
    pub fn push(&mut self, item: T) {
        if self.first + self.len == self.pages.len() * N {
            let page = Arc::new(std::array::from_fn(|_| T::default()));
            self.pages = self.pages.iter().cloned().chain([page]).collect();
        }
        self.len += 1;
        let last = self.len - 1;
        self[last] = item;
    }

    /// The item at `index`, which is first filled up to with defaults if the list is shorter.
    pub fn entry(&mut self, index: usize) -> &mut T {
        (self.len..=index).for_each(|_| self.push(T::default()));
        &mut self[index]
    }

    pub fn insert(&mut self, index: usize, mut item: T) {
        (index..self.len).for_each(|later| std::mem::swap(&mut self[later], &mut item));
        self.push(item);
    }

    pub fn remove(&mut self, index: usize) {
        (index + 1..self.len).for_each(|later| self[later - 1] = self[later].clone());
        self.truncate(self.len - 1);
    }

    pub fn drop_first(&mut self, count: usize) {
        let count = count.min(self.len);
        (self.first, self.len) = (self.first + count, self.len - count);
        if self.first >= N {
            (self.pages, self.first) = (self.pages[self.first / N..].into(), self.first % N);
        }
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
        let pages = (self.first + self.len).div_ceil(N);
        if pages < self.pages.len() {
            self.pages = self.pages[..pages].into();
        }
    }
}

impl<T, const N: usize> Index<usize> for Paged<T, N> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        self.get(index).expect("an index within the list")
    }
}

impl<T: Clone, const N: usize> IndexMut<usize> for Paged<T, N> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        assert!(index < self.len, "an index within the list");
        let at = self.first + index;
        &mut Arc::make_mut(&mut Arc::make_mut(&mut self.pages)[at / N])[at % N]
    }
}

impl<T: Default, const N: usize> FromIterator<T> for Paged<T, N> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let (mut pages, mut len) = (Vec::new(), 0);
        let mut items = items.into_iter().inspect(|_| len += 1).fuse().peekable();
        while items.peek().is_some() {
            pages.push(Arc::new(std::array::from_fn(|_| items.next().unwrap_or_default())));
        }
        Self { pages: pages.into(), first: 0, len }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn every_version_holds_the_same_items_as_a_vector() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut versions = vec![((0..9).collect::<Paged<u32, 4>>(), (0..9).collect::<Vec<_>>())];
        for item in 100..2000 {
            let (mut paged, mut plain) = versions[versions.len() - 1].clone();
            let at = random.random_range(0..=plain.len());
            match random.random_range(0..12) {
                0 => (paged.drop_first(at / 2), drop(plain.drain(..at / 2))).0,
                1 => (paged.truncate(at + 3), plain.truncate(at + 3)).0,
                2 if at < plain.len() => (paged.remove(at), plain.remove(at)).0,
                3 if at < plain.len() => (paged[at], plain[at]) = (item, item),
                4..8 => (paged.insert(at, item), plain.insert(at, item)).0,
                _ => (paged.push(item), plain.push(item)).0,
            }
            versions.push((paged, plain));
        }
        for (paged, plain) in versions {
            assert!(paged.iter().eq(&plain) && paged.last() == plain.last());
        }
    }

    #[test]
    fn the_partition_point_is_that_of_a_slice() {
        for (len, point) in (0..70).flat_map(|len| (0..=len).map(move |point| (len, point))) {
            let paged: Paged<usize, 8> = (0..len).collect();
            assert_eq!(paged.partition_point(|&item| item < point), point);
        }
    }
}
