//! The columns of a sensor model's readings and queries.

use super::file::SensorSpec;
use crate::table::{Field, Format, Kind, Missing, Rows, Schema, Wide};

/// Fields of a table of readings. A single series has no `SENSOR`.
pub(crate) const TIME: usize = 0;
pub(crate) const VALUE: usize = 1;
pub(crate) const SENSOR: usize = 2;

/// Fields of a query, after `TIME`. The last two exist only in a model with locations.
pub(crate) const ASKED_SENSOR: usize = 1;
pub(crate) const LATITUDE: usize = 2;
pub(crate) const LONGITUDE: usize = 3;

/// The names of a sensor table's columns.
#[derive(Clone, Debug)]
pub(crate) struct Columns {
    pub target: String,
    pub time: Vec<String>,
    pub sensor: Option<String>,
    pub wide: bool,
    /// They end every schema, in this order.
    pub inputs: Vec<String>,
}

impl Columns {
    fn time_field(&self) -> Field {
        let clock = self.time.get(1).cloned();
        Field::new(&self.time[0], Kind::Time { clock }, Missing::Refuse)
    }

    fn input_fields(&self) -> impl Iterator<Item = Field> {
        self.inputs.iter().map(|name| Field::new(name, Kind::Number, Missing::Allow))
    }

    pub fn observation_schema(&self, format: &Format) -> Schema {
        let mut fields =
            vec![self.time_field(), Field::new(&self.target, Kind::Number, Missing::SkipRow)];
        fields.extend(self.sensor.iter().map(|name| Field::new(name, Kind::Text, Missing::Refuse)));
        fields.extend(self.input_fields());
        let wide =
            (self.wide && self.sensor.is_some()).then_some(Wide { sensor: SENSOR, value: VALUE });
        Schema { fields, format: format.clone(), wide }
    }
}

impl SensorSpec {
    pub fn columns(&self) -> Columns {
        Columns {
            target: self.target.clone(),
            time: self.time.clone(),
            sensor: self.sensor.clone(),
            wide: self.wide,
            inputs: self.inputs.iter().map(|input| input.name.clone()).collect(),
        }
    }

    pub fn observation_schema(&self) -> Schema {
        self.columns().observation_schema(&self.format)
    }

    pub fn query_schema(&self) -> Schema {
        let mut fields = vec![self.columns().time_field()];
        let located = self.has_locations();
        if let Some(name) = &self.sensor {
            fields.push(Field::new(
                name,
                Kind::Text,
                if located { Missing::Allow } else { Missing::Refuse },
            ));
        }
        if located {
            fields.extend(
                ["latitude", "longitude"]
                    .map(|name| Field::new(name, Kind::Number, Missing::Allow)),
            );
        }
        fields.extend(self.columns().input_fields());
        Schema { fields, format: self.format.clone(), wide: None }
    }

    /// Like a query's. A row without a sensor holds for all of them.
    pub fn input_schema(&self) -> Option<Schema> {
        let columns = self.columns();
        let mut fields = vec![columns.time_field()];
        fields.extend(self.sensor.iter().map(|name| Field::new(name, Kind::Text, Missing::Allow)));
        fields.extend(columns.input_fields());
        (!self.inputs.is_empty()).then(|| Schema {
            fields,
            format: self.format.clone(),
            wide: None,
        })
    }

    /// A row's inputs, standardised; NaN where it has none.
    pub fn inputs_of(&self, rows: &Rows, row: usize) -> impl Iterator<Item = f32> {
        let fields = rows.columns().len() - self.inputs.len()..;
        self.inputs
            .iter()
            .zip(fields)
            .map(move |(input, field)| input.standardise(rows.numbers(field)[row]))
    }
}
