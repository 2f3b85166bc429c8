//! The names of the forecaster's features. Trained models depend on what each one means, so a
//! change needs a new name.

use serde::{Deserialize, Serialize};

/// A sensor's own regression sees this many inputs of its own, and two of each leader.
pub(crate) const OWN_INPUTS: usize = 8;
pub(crate) const LEADERS: usize = 6;
pub(crate) const INPUTS: usize = OWN_INPUTS + 2 * LEADERS;

pub(crate) const FEATURES: usize = Feature::ALL.len();

macro_rules! listed {
    ($(#[$meta:meta])* $visibility:vis enum $name:ident { $($(#[$own:meta])* $variant:ident,)+ }) => {
        $(#[$meta])* $visibility enum $name { $($(#[$own])* $variant),+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];
        }
    };
}

listed! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub(crate) enum Feature {
        #[serde(rename = "change_1")] Change1,
        #[serde(rename = "change_2_to_4")] Change2To4,
        #[serde(rename = "change_5_to_11")] Change5To11,
        Height, Deviation, Volatility, LastingDeparture, RecentDeparture,
        NeighboursHeight, NeighboursDeparture, NeighboursChange, NeighboursTrend,
        LeadersDeparture, LeadersChange, LeadersTrend,
        CycleSine, CycleCosine,
        ProfileChange, ScaledProfileChange, ToProfile, ToAnyDay, ProfileScale,
        NetworkRegression, OwnRegression,
    }
}

listed! {
    /// The long range's. A *base* is what earlier days lead one to expect at a time of day.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub(crate) enum LongFeature {
        One, Base, WeekdaySlow, WeekdayFast, KindSlow, KindFast, AnyDay, WeekdayMedian, KindMedian,
        Dispersion, LastValue, Level, Trend, TimeOfYear, BeforeShift,
        Departure1, Departure2, Departure3, Departure6, LastDay, NetworkLastDay,
        Ratio1, Ratio2, Ratio3, Ratio4, Ratio6,
        NetworkRatio1, NetworkRatio3, NetworkRatio4, NetworkRatio5, NetworkRatio6,
        Surprise1, Surprise3, Surprise4, HolidayAtOrigin,
        Holiday, HolidayToWorkingDay, HolidayAsKept, HolidayToSaturday, Eve, EveToSaturday, DayAfter,
        DayAfterToRestDay, Bridge, BridgeToRestDay, Event, EventToRestDay,
    }
}
