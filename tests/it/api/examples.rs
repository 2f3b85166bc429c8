use serde_json::Value;

use super::{docs, sensor_spec, speeds, weather_spec};
use crate::common::Daemon;

#[test]
fn the_api_page_runs() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("speeds.csv"), speeds()).unwrap();
    docs::run("docs/api.md", folder.path());
}

#[test]
fn the_pages_on_recipes_and_corrections_run() {
    for page in ["docs/recipes.md", "docs/corrections.md"] {
        docs::run(page, tempfile::tempdir().unwrap().path());
    }
}

#[test]
fn the_questions_page_runs() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("speeds.csv"), speeds()).unwrap();
    docs::run("docs/questions.md", folder.path());
}

#[test]
fn the_configuration_page_runs() {
    docs::run("docs/configuration.md", tempfile::tempdir().unwrap().path());
}

/// Every `(method, route, operation)` of a daemon's OpenAPI document.
pub fn operations(document: &Value) -> Vec<(String, &str, &Value)> {
    let mut operations = Vec::new();
    for (route, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            operations.push((method.to_uppercase(), route.as_str(), operation));
        }
    }
    operations
}

#[test]
fn the_openapi_examples_run_and_the_api_page_lists_every_route() {
    let folder = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(folder.path());
    daemon.put_model("traffic", sensor_spec()).ok();
    daemon.put_model("weather", weather_spec()).ok();
    daemon.ingest("traffic", &speeds()).ok();
    let document = daemon.get("/openapi.json").ok();
    let mut operations = operations(&document);
    operations.sort_by_key(|(method, ..)| (method != "PUT", method == "DELETE"));
    assert!(operations.len() >= 15);
    for (method, route, operation) in operations {
        let row = format!("| `{method} {route}`");
        assert!(include_str!("../../../docs/api.md").contains(&row), "{row}");
        let path = example_path(route, operation);
        for (media_type, body) in example_bodies(operation) {
            let headers = [("content-type", media_type)];
            let reply = daemon.request(&method, &path, &headers, body.as_bytes());
            assert!(reply.status < 300, "{method} {path}: {}", reply.text);
            let response = &operation["responses"][reply.status.to_string()];
            assert!(response.is_object(), "{method} {path}: {}", reply.status);
            if let Some(content) = response.pointer("/content/application~1json") {
                assert_described(&reply.ok(), &content["schema"], &document);
            }
        }
    }
}

fn plain(value: &Value) -> String {
    value.as_str().map_or(value.to_string(), str::to_owned)
}

fn example_path(route: &str, operation: &Value) -> String {
    let (mut path, mut pairs) = (route.to_owned(), Vec::new());
    for parameter in operation["parameters"].as_array().into_iter().flatten() {
        let name = plain(&parameter["name"]);
        let example = parameter.get("example");
        match example.or(parameter["schema"].get("default")) {
            Some(example) if parameter["in"] == "path" => {
                path = path.replace("{name}", &plain(example));
            }
            Some(Value::Object(row)) => {
                pairs.extend(row.iter().map(|(name, cell)| format!("{name}={cell}")));
            }
            Some(example) => pairs.push(format!("{name}={}", plain(example))),
            None => {}
        }
    }
    format!("{path}?{}", pairs.join("&"))
}

fn example_bodies(operation: &Value) -> Vec<(&str, String)> {
    let Some(contents) = operation["requestBody"]["content"].as_object() else {
        return vec![("text/plain", String::new())];
    };
    let mut bodies = Vec::new();
    for (media_type, content) in contents {
        bodies.extend(content.get("example").map(|it| (&**media_type, plain(it))));
    }
    assert!(!bodies.is_empty(), "{operation} has no example");
    bodies
}

/// The reply has every key that the schema requires, and none that it does not name.
fn assert_described(reply: &Value, schema: &Value, document: &Value) {
    let resolve = |schema| resolve(schema, document);
    let mut variants = schema["oneOf"].as_array().into_iter().flatten();
    let schema = resolve(variants.find(|it| it["type"] != "null").unwrap_or(schema));
    if let Some(items) = reply.as_array() {
        assert!(schema["items"].is_object(), "{reply} is no {schema}");
        for item in items {
            assert_described(item, &schema["items"], document);
        }
    }
    let parts = schema["allOf"].as_array();
    let parts = parts.map_or(vec![schema], |all| all.iter().map(resolve).collect());
    let required = parts.iter().filter_map(|part| part["required"].as_array());
    for key in required.flatten() {
        assert!(reply.get(plain(key)).is_some(), "{reply} lacks {key}");
    }
    let is_model_file = reply.get("target").is_some() && reply.get("name").is_none();
    for (key, value) in reply.as_object().into_iter().flatten() {
        match parts.iter().find_map(|part| part["properties"].get(key)) {
            Some(property) => assert_described(value, property, document),
            None => assert!(is_model_file, "{key} is not in {schema}"),
        }
    }
}

fn resolve<'a>(schema: &'a Value, document: &'a Value) -> &'a Value {
    match schema["$ref"].as_str() {
        Some(reference) => document.pointer(&reference[1..]).expect(reference),
        None => schema,
    }
}
