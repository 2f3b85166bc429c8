//! What a sensor keeps of its errors, to tell how they go with other sensors' and with its own later ones.

use super::pending::Forecast;
use super::profile::Baseline;
use crate::model::saved::{Stored, v2};
use crate::model::sensor::spec::Calendar;
use crate::paged::Paged;

/// A sum's standard deviation from sketches is within `sqrt(0.5 / BUCKETS)`, or 4%, of that from all errors.
pub(crate) const BUCKETS: usize = 256;
/// In steps: the spans over which the parts of an error fade. The first is noise.
pub(crate) const SPANS: [f64; 6] = [0.2, 2.0, 8.0, 32.0, 128.0, 1024.0];
/// The span whose moving average is sketched as [`Band::Lasting`].
const LASTING_SPAN: usize = 3;
/// Sketches of forecast errors remember two cycles, within these steps. All else remembers longer.
const MEMORY_CYCLES: f64 = 2.0;
const MEMORY_STEPS: [f64; 2] = [512.0, 4096.0];
const LONG_MEMORY: f64 = 8.0;
/// In expected errors, and in scales. One wild reading counts for no more than this.
const LARGEST_ERROR: f64 = 12.0;
const LARGEST_DEPARTURE: f64 = 4.0;
/// While more of the profile is unknown, all sensors miss their seasons together.
pub(super) const MOST_UNKNOWN: f64 = 0.3;

/// Sensors err together the more, the further ahead. So each of these has its own sketch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Band {
    /// The forecaster's errors at its first, middle and last horizons.
    First,
    Middle,
    Last,
    /// Departures from the profile, and their moving average.
    Far,
    Lasting,
}

const BANDS: usize = Band::Lasting as usize + 1;

impl Band {
    /// The forecaster's bands, each with the index of its horizon among `count`.
    pub fn of_horizons(count: usize) -> impl Iterator<Item = (Self, usize)> {
        let last = count.saturating_sub(1);
        let bands = [(Self::First, 0), (Self::Middle, last / 2), (Self::Last, last)];
        bands.into_iter().filter(move |_| count > 0)
    }
}

/// A count sketch of a series (Charikar et al., 2002): each step adds to one bucket, with a sign
/// that all sensors share. The dot product of two sketches estimates that of their series.
pub(crate) struct Sketch(pub [f32; BUCKETS]);

/// 64 bits that look random: the last steps of SplitMix64.
pub(crate) fn scramble(number: u64) -> u64 {
    let mix = |bits: u64, shift: u32, factor: u64| (bits ^ (bits >> shift)).wrapping_mul(factor);
    let bits = mix(number.wrapping_mul(0x9E37_79B9_7F4A_7C15), 30, 0xBF58_476D_1CE4_E5B9);
    let bits = mix(bits, 27, 0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}

/// Whether a sensor is the one in `stride` that is chosen at a step or slot. The turns are
/// scrambled, so that none is chosen at only some times of day.
pub(crate) fn takes_turn(sensor: usize, moment: i64, stride: usize) -> bool {
    ((scramble(moment as u64) >> 32) as usize + sensor).is_multiple_of(stride.max(1))
}

impl Sketch {
    pub fn dot(&self, other: &Self) -> f64 {
        self.0.iter().zip(&other.0).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
    }
}

#[derive(Clone, Default)]
pub(crate) struct Errors {
    /// By bucket and band, as a step changes all bands at about one bucket. Those past its end are 0.
    buckets: Paged<[f32; BANDS], 37>,
    /// By span: a moving average of the departures, in scales.
    averages: [f64; SPANS.len()],
    /// Sums of each departure times itself, and times each average before it.
    pub square: f64,
    pub products: [f64; SPANS.len()],
}

/// The share of a span's part that is left after a step.
pub(crate) fn lasting_share(span: f64) -> f64 {
    (-span.recip()).exp()
}

impl Errors {
    pub fn sketch(&self, band: Band) -> Sketch {
        Sketch(std::array::from_fn(|i| {
            self.buckets.get(i).map_or(0.0, |bucket| bucket[band as usize])
        }))
    }

    fn add(&mut self, band: Band, step: i64, value: f64, memory: f64) {
        let sign = if scramble(step as u64) & 1 == 0 { 1.0 } else { -1.0 };
        let bucket =
            &mut self.buckets.entry(step.rem_euclid(BUCKETS as i64) as usize)[band as usize];
        let keep = 1.0 - 0.5 * BUCKETS as f64 / memory;
        *bucket = (keep * f64::from(*bucket) + sign * value) as f32;
    }

    fn memory(calendar: &Calendar) -> f64 {
        (MEMORY_CYCLES * calendar.steps_per_cycle()).clamp(MEMORY_STEPS[0], MEMORY_STEPS[1])
    }

    /// Errors are filed under their origin, so that a sensor's bands can be compared too.
    pub fn add_error(
        &mut self,
        band: Band,
        steps: u32,
        forecast: &Forecast,
        value: f64,
        calendar: &Calendar,
    ) {
        let error = (forecast.change(value) - forecast.reference) / forecast.error;
        if error.is_finite() && f64::from(forecast.cues.unknown) <= MOST_UNKNOWN {
            let (origin, error) =
                (forecast.due - i64::from(steps), error.clamp(-LARGEST_ERROR, LARGEST_ERROR));
            self.add(band, origin, error, Self::memory(calendar));
        }
    }

    pub fn add_departure(
        &mut self,
        step: i64,
        value: f64,
        baseline: &Baseline,
        calendar: &Calendar,
    ) {
        let departure = (value - baseline.mean) / baseline.scale;
        if departure.is_finite() && baseline.unknown <= MOST_UNKNOWN {
            let memory = LONG_MEMORY * Self::memory(calendar);
            self.follow(step, departure.clamp(-LARGEST_DEPARTURE, LARGEST_DEPARTURE), memory);
        }
    }

    pub fn follow(&mut self, step: i64, departure: f64, memory: f64) {
        let keep = 1.0 - memory.recip();
        self.square = keep * self.square + departure * departure;
        for ((product, average), span) in
            self.products.iter_mut().zip(&mut self.averages).zip(SPANS)
        {
            *product = keep * *product + departure * *average;
            *average = departure + lasting_share(span) * (*average - departure);
        }
        self.add(Band::Far, step, departure, memory);
        self.add(Band::Lasting, step, self.averages[LASTING_SPAN], memory);
    }
}

impl Stored for Errors {
    type Disk = v2::Errors;

    fn to_disk(&self) -> v2::Errors {
        let Self { ref buckets, averages, square, products } = *self;
        let sketches = std::array::from_fn(|band| buckets.iter().map(|it| it[band]).collect());
        v2::Errors { sketches, averages, square, products }
    }

    fn from_disk(v2::Errors { sketches, averages, square, products }: v2::Errors) -> Self {
        let count = sketches.iter().map(Vec::len).fold(BUCKETS, usize::min);
        let buckets = (0..count).map(|i| sketches.each_ref().map(|sketch| sketch[i])).collect();
        Self { buckets, averages, square, products }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    #[test]
    fn sketches_give_back_correlations_of_either_sign() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for truth in [-0.8_f64, 0.0, 0.5, 0.95] {
            let [mut first, mut second] = [(); 2].map(|()| Errors::default());
            for step in 0..5000 {
                let [shared, own] = [(); 2].map(|()| random.sample::<f64, _>(StandardNormal));
                first.add(Band::Far, step, shared, 2000.0);
                second.add(
                    Band::Far,
                    step,
                    truth * shared + (1.0 - truth * truth).sqrt() * own,
                    2000.0,
                );
            }
            let [first, second] = [first, second].map(|errors| errors.sketch(Band::Far));
            let found = first.dot(&second) / (first.dot(&first) * second.dot(&second)).sqrt();
            assert!((found - truth).abs() < 0.2 * (1.0 - truth * truth), "{truth}: {found}");
        }
    }
}
