//! The long range's features of one slot, as seen from an origin. Values are in the sensor's unit.
//!
//! Rain, holidays and lockdowns take a share of the traffic and not a number, so most features are
//! something times the size of the base.

use serde::{Deserialize, Serialize};

use super::input_view::{INPUT_FEATURES, InputView};
use super::recent::{Recent, share_of};
use crate::model::sensor::spec::{Day, Days, LongFeature, SensorSpec};
use crate::model::sensor::state::{
    Network, Precedent, Series, YEARS_KEPT, mean_of, or_zero, sum_and_count,
};

/// A year of whole weeks, and the days over which a level is taken for the time of year.
const YEAR_DAYS: i64 = 364;
const LEVEL_DAYS: i64 = 28;
/// A trend is carried on for at most this many of the spans that it was measured over.
const TREND_SPANS: f32 = 8.0;
/// What a holiday has shown of itself is expected to count in full, unlike most features.
const AS_KEPT_GAIN: f32 = 8.0;
/// In units. No one row may swamp the shared summary.
const LARGEST_FEATURE: f32 = 20.0;

/// What each column of the regression is: the named features, two per holiday or event, and the inputs'.
pub(crate) fn column_names(spec: &SensorSpec, days: &Days) -> Vec<String> {
    let named =
        spec.long_range.features.iter().map(|feature| serde_json::json!(feature).to_string());
    let sort = |i: usize| if i < days.holiday_names { "holiday" } else { "event" };
    let special =
        days.names.iter().enumerate().flat_map(|(i, name)| {
            ["share", "shape"].map(|part| format!("{} {part} {name}", sort(i)))
        });
    let inputs = spec
        .inputs
        .iter()
        .flat_map(|input| INPUT_FEATURES.map(|part| format!("input {part} {}", input.name)));
    named.chain(special).chain(inputs).collect()
}

/// Whether the forecaster is blind to a feature, which tells of the target and not of the past.
pub(crate) fn is_known_ahead(feature: LongFeature) -> bool {
    feature as usize >= LongFeature::Holiday as usize
}

/// A slot to forecast. It serves all origins that are the same number of cycles before it.
pub(crate) struct Target {
    pub slot: i64,
    pub precedent: Precedent,
    pub inputs: Vec<InputView>,
    /// The day before, the day, and the day after.
    days: [Day; 3],
    /// For any event, and for each name: whether it is on, less its weight in the base.
    event: f32,
    events: Vec<f32>,
    /// In the data's units: the last two days' mean at this time, and the last one's departure.
    latest_days: f32,
    last_day: f32,
    network_last_day: f32,
    /// In the data's units: the levels in earlier years at the origin and at the target.
    years: [f32; 2],
}

impl Target {
    pub fn new(network: &Network, sensor: usize, slot: i64, origin: i64) -> Option<Self> {
        let (past, calendar, pooled) =
            (&network.track(sensor).past, network.calendar(), &network.pooled);
        let (slots, precedent) = (calendar.slots, past.precedent(slot, origin, calendar)?);
        let (day, latest) = (slots.cycle(slot), precedent.latest);
        let against_base = |is_on: &dyn Fn(Day) -> bool| {
            let earlier = (0..)
                .zip(precedent.weights)
                .filter(|(back, _)| is_on(calendar.day(slots.cycle(latest) - back)));
            f32::from(is_on(calendar.day(day))) - earlier.map(|(_, weight)| weight).sum::<f32>()
        };
        let has_events = !network.spec().holidays.events.is_empty();
        let events = calendar.days.holiday_names..calendar.days.names.len();
        let count = pooled.counts.get(latest);
        Some(Self {
            slot,
            inputs: (0..network.inputs.len())
                .map(|input| InputView::new(network, sensor, input, slot, &precedent))
                .collect(),
            days: [-1, 0, 1].map(|later| calendar.day(day + later)),
            event: if has_events { against_base(&|day| day.has_event) } else { 0.0 },
            events: events.map(|bit| against_base(&|day| day.names >> bit & 1 == 1)).collect(),
            latest_days: mean_of(
                [0, 1].map(|back| past.values.get(latest - back * slots.per_cycle)),
            ),
            last_day: past.values.get(latest) - past.bases.get(latest),
            network_last_day: or_zero(share_of(
                pooled.departures.get(latest) / count,
                pooled.sizes.get(latest) / count,
            )),
            years: earlier_years(&past.days, slots.cycle(latest), day),
            precedent,
        })
    }

    /// Whether it is next to a holiday without being one, or has an event.
    pub fn is_unusual(&self) -> bool {
        let [before, day, after] = self.days;
        day.has_event || !day.is_holiday && (before.is_holiday || after.is_holiday)
    }

    pub fn last_day(&self, unit: f32) -> f32 {
        self.last_day / unit
    }

    pub fn is_holiday(&self) -> bool {
        self.days[1].is_holiday
    }
}

/// The mean levels, over the years that have both, of the weeks up to `origin` and around `target`.
fn earlier_years(days: &Series, origin: i64, target: i64) -> [f32; 2] {
    let level = |end: i64| {
        let mut values = [f32::NAN; LEVEL_DAYS as usize];
        days.overlay(end + 1 - LEVEL_DAYS, &mut values);
        let [sum, known] = sum_and_count(&values);
        if 2 * known as i64 > LEVEL_DAYS { sum / known } else { f32::NAN }
    };
    let years = (1..=YEARS_KEPT).map(|years| years * YEAR_DAYS);
    let pairs = years
        .filter(|back| target + LEVEL_DAYS / 2 - back <= origin && origin - back >= days.start())
        .map(|back| [origin, target + LEVEL_DAYS / 2].map(|end| level(end - back)));
    let pairs: Vec<_> = pairs.filter(|[from, to]| !(from + to).is_nan()).collect();
    [0, 1].map(|i| mean_of(pairs.iter().map(|pair| pair[i])))
}

/// A row of the regression: the forecast is `base` plus the weights times `features`.
#[derive(Serialize, Deserialize)]
pub(crate) struct LongRow {
    pub base: f32,
    /// The mean distance from the base that is to be expected.
    pub dispersion: f32,
    pub features: Vec<f32>,
}

struct View<'a> {
    target: &'a Target,
    recent: &'a Recent,
    base: f32,
    size: f32,
    dispersion: f32,
    longest_span: f32,
    slots_per_day: i64,
}

impl LongRow {
    pub fn new(network: &Network, target: &Target, recent: &Recent, inputs: &[InputView]) -> Self {
        let (spec, calendar, unit) = (network.spec(), network.calendar(), recent.gauge.unit as f32);
        let (base, dispersion) = (target.precedent.base / unit, target.precedent.dispersion / unit);
        let dispersion = if dispersion.is_nan() { recent.typical } else { dispersion };
        let longest_span = calendar.slots.spans()[5] as f32;
        let view = View {
            target,
            recent,
            base,
            size: recent.liveliness * recent.gauge.size(base),
            dispersion,
            longest_span,
            slots_per_day: calendar.slots.per_cycle,
        };
        let mut features: Vec<f32> =
            spec.long_range.features.iter().map(|&feature| view.feature(feature)).collect();
        for bit in 0..calendar.days.holiday_names {
            let is_on = f32::from(target.days[1].names >> bit & 1 == 1);
            features.extend(
                [view.size, view.to(target.precedent.working_day)].map(|part| is_on * part),
            );
        }
        for event in &target.events {
            features
                .extend([view.size, view.to(target.precedent.rest_day)].map(|part| event * part));
        }
        for ((input, spec), &at_origin) in inputs.iter().zip(&spec.inputs).zip(&recent.inputs) {
            features.extend(
                input
                    .features(at_origin, view.size, dispersion)
                    .map(|part| part * spec.relevance as f32),
            );
        }
        // After a shift, what was learnt from ordinary weeks would count it twice.
        let named =
            spec.long_range.features.iter().copied().map(Some).chain(std::iter::repeat(None));
        for (value, feature) in features.iter_mut().zip(named) {
            let share = if feature == Some(LongFeature::BeforeShift) {
                recent.shift
            } else {
                1.0 - recent.shift
            };
            *value = or_zero(share * *value).clamp(-LARGEST_FEATURE, LARGEST_FEATURE);
        }
        let base = base + recent.shift * view.to(target.latest_days);
        Self { base, dispersion, features }
    }
}

impl View<'_> {
    /// From the base to a value in the data's units.
    fn to(&self, value: f32) -> f32 {
        or_zero(value / self.recent.gauge.unit as f32 - self.base)
    }

    fn feature(&self, feature: LongFeature) -> f32 {
        use LongFeature as F;
        let Self { target, recent, base, size, dispersion, .. } = *self;
        let (precedent, [before, day, after]) = (&target.precedent, target.days);
        let unit = recent.gauge.unit as f32;
        let (saturday, rest_day) = (self.to(precedent.saturday), self.to(precedent.rest_day));
        let holiday = f32::from(day.is_holiday);
        let eve = f32::from(after.is_holiday && !day.is_holiday);
        let day_after = f32::from(before.is_holiday && !day.is_holiday);
        let bridge = f32::from(!day.is_off && before.is_off && after.is_off);
        match feature {
            // A count's unit has moved with it since the origin, and would give a lesson's value away.
            F::One => recent.liveliness * recent.gauge.size(recent.lasting_level),
            F::Base => recent.liveliness * base,
            F::WeekdaySlow => self.to(precedent.weekday[0]),
            F::WeekdayFast => self.to(precedent.weekday[1]),
            F::KindSlow => self.to(precedent.kind[0]),
            F::KindFast => self.to(precedent.kind[1]),
            F::AnyDay => self.to(precedent.any_day),
            F::WeekdayMedian => self.to(precedent.medians[0]),
            F::KindMedian => self.to(precedent.medians[1]),
            F::Dispersion => dispersion,
            F::LastValue => recent.last - base,
            F::Level => recent.level - base,
            F::Trend => {
                recent.slope
                    * ((target.slot - recent.slot) as f32).min(TREND_SPANS * self.longest_span)
            }
            F::TimeOfYear => {
                let [from, to] = target.years.map(|level| level / unit);
                share_of(to - from, recent.gauge.size(from)) * size
            }
            F::BeforeShift => -self.to(target.latest_days),
            F::Departure1 => recent.departures[0],
            F::Departure2 => recent.departures[1],
            F::Departure3 => recent.departures[2],
            F::Departure6 => recent.departures[5],
            F::LastDay => target.last_day(unit),
            F::NetworkLastDay => target.network_last_day * size,
            F::Ratio1 => recent.ratios[0] * size,
            F::Ratio2 => recent.ratios[1] * size,
            F::Ratio3 => recent.ratios[2] * size,
            F::Ratio4 => recent.ratios[3] * size,
            F::Ratio6 => recent.ratios[5] * size,
            F::NetworkRatio1 => recent.network_ratios[0] * size,
            F::NetworkRatio3 => recent.network_ratios[2] * size,
            F::NetworkRatio4 => recent.network_ratios[3] * size,
            F::NetworkRatio5 => recent.network_ratios[4] * size,
            F::NetworkRatio6 => recent.network_ratios[5] * size,
            F::Surprise1 => recent.surprises[0] * dispersion,
            F::Surprise3 => recent.surprises[2] * dispersion,
            F::Surprise4 => recent.surprises[3] * dispersion,
            F::HolidayAtOrigin => f32::from(recent.is_holiday) * size,
            F::Holiday => holiday * size,
            F::HolidayToWorkingDay => holiday * self.to(precedent.working_day),
            F::HolidayAsKept => {
                let is_same_day = f32::from(target.slot - recent.slot < self.slots_per_day);
                AS_KEPT_GAIN
                    * holiday
                    * is_same_day
                    * recent.as_working_day
                    * self.to(precedent.working_day)
            }
            F::HolidayToSaturday => holiday * saturday,
            F::Eve => eve * size,
            F::EveToSaturday => eve * saturday,
            F::DayAfter => day_after * size,
            F::DayAfterToRestDay => day_after * rest_day,
            F::Bridge => bridge * size,
            F::BridgeToRestDay => bridge * rest_day,
            F::Event => target.event * size,
            F::EventToRestDay => target.event * rest_day,
        }
    }
}
