//! Schemas and examples of request bodies.

use serde_json::{Value, json};
use utoipa::openapi::schema::SchemaType;
use utoipa::openapi::{ArrayBuilder, ObjectBuilder, OneOfBuilder, Ref, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

pub(crate) fn example_model() -> Value {
    let file = include_str!("../../../config/example-model.json");
    serde_json::from_str(file).expect("the example model is JSON")
}

pub(crate) fn example_observations() -> Value {
    json!([{"hour": 8.25, "rain": 0, "speed": 41.5}, {"hour": 13, "rain": 0, "speed": 61.2}])
}

pub(crate) fn example_queries() -> Value {
    json!([{"hour": 8.25, "rain": 0}, {"hour": 17.5, "rain": 2.5}])
}

fn object(description: &str) -> ObjectBuilder {
    ObjectBuilder::new().description(Some(description))
}

/// Gives the document a schema that no Rust type has, since its keys depend on the model.
macro_rules! described {
    ($name:ident, $schema:expr) => {
        pub(crate) enum $name {}

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                $schema.into()
            }
        }

        impl ToSchema for $name {}
    };
}

described!(Row, {
    let cell = SchemaType::from_iter([Type::Number, Type::String, Type::Null]);
    object("Values by column name. Columns that the model does not use are ignored.")
        .additional_properties(Some(ObjectBuilder::new().schema_type(cell)))
});

described!(JsonRows, {
    let rows = || ArrayBuilder::new().items(Ref::from_schema_name(Row::name()));
    let wrapped = ObjectBuilder::new().property("rows", rows()).required("rows");
    Schema::from(OneOfBuilder::new().item(rows()).item(wrapped))
});

described!(
    ModelFile,
    object("What `krigd fit` writes, or a recipe under `fit`. The manual has every key.")
        .property("target", String::schema())
        .property("fit", object("A recipe: the flags of `krigd fit`, and `refit`"))
);
