//! Descriptions of the parameters that several routes share.

use serde_json::json;
use utoipa::IntoParams;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{ObjectBuilder, Required, Type};

macro_rules! parameters {
    ($name:ident, $list:expr) => {
        pub(crate) enum $name {}

        impl IntoParams for $name {
            fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
                $list.into_iter().map(ParameterBuilder::build).collect()
            }
        }
    };
}

parameters!(Name, [name("speed")]);

parameters!(SensorModelName, [name("traffic")]);

parameters!(InputModelName, [name("weather")]);

parameters!(SensorParameter, {
    let description = "The sensor's id. A model of a single series needs none.";
    [option("sensor", description, of(Type::String)).example(Some(json!("A1")))]
});

parameters!(IntervalOptions, interval_options());

parameters!(PredictOptions, {
    let description = "Adds the joint covariance matrix of the rows";
    let covariance = option("covariance", description, flag(false));
    interval_options().into_iter().chain([covariance])
});

parameters!(QueryErrors, {
    let on_error = one_of(["refuse", "skip"]).default(Some(json!("refuse")));
    [option("on_error", "What a bad row or an unknown sensor does to its query", on_error)]
});

parameters!(BatchOptions, {
    let on_error = one_of(["refuse", "skip"]).default(Some(json!("refuse")));
    let key = of(Type::String).pattern(Some("^[!-~]([ -~]{0,253}[!-~])?$"));
    let purpose = "Makes a retry safe: the same key and body are learnt once";
    [
        option("on_error", "What a bad row does to its batch", on_error),
        option("Idempotency-Key", purpose, key).parameter_in(ParameterIn::Header),
    ]
});

parameters!(LineOptions, {
    let units = of(Type::String).enum_values(Some(["ns", "us", "ms", "s", "m", "h"]));
    [
        option("precision", "The unit of the timestamps", units.default(Some(json!("ns")))),
        option("measurement", "The only one to take", of(Type::String)),
        option("field", "The reading. By default the model's target.", of(Type::String)),
        option("tag", "The sensor. By default the model's sensor column.", of(Type::String)),
    ]
});

fn interval_options() -> [ParameterBuilder; 7] {
    let level = of(Type::Number)
        .exclusive_minimum(Some(0))
        .exclusive_maximum(Some(1))
        .default(Some(json!(0.95)));
    let list = of(Type::String).pattern(Some("^[0-9.eE+, -]+$"));
    let noise =
        "`true` for the variance of a new reading, `false` for that of the underlying value";
    [
        option("method", "By default the model file's", one_of(["pic", "pitc"])),
        option("variance", "`false` gives means only, faster", flag(true)),
        option("noise", noise, flag(true)),
        option("level", "The probability between `lower` and `upper`", level),
        option("quantiles", "Adds `quantiles`, at probabilities such as `0.1,0.5,0.9`", list),
        option("below", "Adds the `probability` of a value below this", of(Type::Number)),
        option("above", "Adds the `probability` of a value above this", of(Type::Number)),
    ]
}

fn name(example: &str) -> ParameterBuilder {
    let schema = of(Type::String).pattern(Some("^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"));
    option("name", "The model's name", schema)
        .parameter_in(ParameterIn::Path)
        .required(Required::True)
        .example(Some(json!(example)))
}

fn option(name: &str, description: &str, schema: ObjectBuilder) -> ParameterBuilder {
    ParameterBuilder::new()
        .name(name)
        .parameter_in(ParameterIn::Query)
        .required(Required::False)
        .description(Some(description))
        .schema(Some(schema))
}

fn of(kind: Type) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(kind)
}

fn one_of(values: [&str; 2]) -> ObjectBuilder {
    of(Type::String).enum_values(Some(values))
}

fn flag(default: bool) -> ObjectBuilder {
    of(Type::Boolean).default(Some(json!(default)))
}
