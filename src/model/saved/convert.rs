//! Between live types and those that reach disk.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::paged::Paged;

pub(crate) trait Stored {
    type Disk: Serialize + DeserializeOwned;

    fn to_disk(&self) -> Self::Disk;
    fn from_disk(disk: Self::Disk) -> Self;
}

/// Stores a struct field by field, or an enum variant by variant. A field that either side gains
/// stops the build until it is listed, or is given a starting value after `..`.
macro_rules! stored {
    (enum $live:ty as $disk:ty { $($variant:ident),+ }) => {
        impl $crate::model::saved::Stored for $live {
            type Disk = $disk;

            fn to_disk(&self) -> Self::Disk {
                match self { $(Self::$variant => <$disk>::$variant),+ }
            }

            fn from_disk(disk: Self::Disk) -> Self {
                type Disk = $disk;
                match disk { $(Disk::$variant => Self::$variant),+ }
            }
        }
    };
    ($live:ty as $disk:ty { $($field:ident),+ $(, .. $($new:ident: $start:expr),+)? }) => {
        impl $crate::model::saved::Stored for $live {
            type Disk = $disk;

            fn to_disk(&self) -> Self::Disk {
                Self::Disk { $($field: $crate::model::saved::Stored::to_disk(&self.$field)),+ }
            }

            fn from_disk(disk: Self::Disk) -> Self {
                Self {
                    $($field: $crate::model::saved::Stored::from_disk(disk.$field),)+
                    $($($new: $start),+)?
                }
            }
        }
    };
}
pub(crate) use stored;

/// `shape: disk type = |live| to disk, |disk| from disk`
macro_rules! stored_by {
    ($([$($generics:tt)*] $live:ty: $disk:ty = $to:expr, $from:expr;)+) => {$(
        impl<$($generics)*> Stored for $live where $disk: Serialize + DeserializeOwned {
            type Disk = $disk;

            fn to_disk(&self) -> Self::Disk {
                ($to as fn(&Self) -> $disk)(self)
            }

            fn from_disk(disk: Self::Disk) -> Self {
                ($from as fn($disk) -> Self)(disk)
            }
        }
    )+};
    ($($plain:ty),+) => { stored_by! { $([] $plain: $plain = (|live| *live), (|disk| disk);)+ } };
}

stored_by!(bool, u32, u64, i64, f32, f64);
stored_by! {
    [T: Stored] Option<T>: Option<T::Disk> =
        (|live| live.as_ref().map(T::to_disk)), (|disk| disk.map(T::from_disk));
    [T: Stored] Arc<T>: T::Disk = (|live| T::to_disk(live)), (|disk| Arc::new(T::from_disk(disk)));
    [A: Stored, B: Stored] (A, B): (A::Disk, B::Disk) =
        (|(a, b)| (a.to_disk(), b.to_disk())), (|(a, b)| (A::from_disk(a), B::from_disk(b)));
    [T: Stored, const N: usize] [T; N]: [T::Disk; N] =
        (|live| live.each_ref().map(T::to_disk)), (|disk| disk.map(T::from_disk));
    [T: Stored] Vec<T>: Vec<T::Disk> =
        (|live| live.iter().map(T::to_disk).collect()),
        (|disk| disk.into_iter().map(T::from_disk).collect());
    [T: Stored + Default, const N: usize] Paged<T, N>: Vec<T::Disk> =
        (|live| live.iter().map(T::to_disk).collect()),
        (|disk| disk.into_iter().map(T::from_disk).collect());
    [T: Stored] VecDeque<T>: Vec<T::Disk> =
        (|live| live.iter().map(T::to_disk).collect()),
        (|disk| disk.into_iter().map(T::from_disk).collect());
}
