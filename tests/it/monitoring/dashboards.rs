//! Stands in for Grafana: resolves each dashboard's variables, then runs each panel's queries.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::{MARKUP_ID, Roads, config_with_a_source, project_file, project_text};
use crate::common::{Daemon, free_port, plain_rows, plain_spec, wait_for};

const RANKS: usize = if cfg!(feature = "mpi") { 2 } else { 1 };

type Variables = BTreeMap<String, String>;

/// With the shipped config, but for the address and the pace.
fn start_prometheus(folder: &Path, target: &Daemon) -> Daemon {
    let config = project_text("dashboards/prometheus/prometheus.yml")
        .replace("127.0.0.1:7070", &format!("127.0.0.1:{}", target.port))
        .replace("_interval: 15s", "_interval: 1s")
        .replace("_interval: 1m", "_interval: 1s");
    std::fs::write(folder.join("prometheus.yml"), config).unwrap();
    std::fs::copy(project_file("dashboards/prometheus/alerts.yml"), folder.join("alerts.yml"))
        .unwrap();
    let port = free_port();
    let mut command = Command::new("prometheus");
    command.current_dir(folder).args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=series",
        &format!("--web.listen-address=127.0.0.1:{port}"),
    ]);
    let prometheus = Daemon::spawn(&mut command, port);
    wait_for("Prometheus", || {
        let reply = prometheus.try_request("GET", "/-/ready", &[], b"").ok()?;
        (reply.status == 200).then_some(())
    });
    prometheus
}

fn with_query<'a>(path: &str, pairs: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    format!("{path}?{query}")
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn interpolate(template: &str, variables: &Variables) -> String {
    let mut filled = template.replace("$__rate_interval", "10m");
    for (name, value) in variables {
        for reference in [format!("${{{name}:raw}}"), format!("${{{name}}}"), format!("${name}")] {
            filled = filled.replace(&reference, value);
        }
    }
    assert!(!filled.contains('$'), "an unknown variable in {filled}");
    filled
}

struct Sources {
    daemon: Daemon,
    prometheus: Daemon,
}

impl Sources {
    fn numbers(&self, expression: String) -> Vec<f64> {
        let reply = self.prometheus.get(&with_query("/api/v1/query", [("query", expression)])).ok();
        let values = list(&reply["data"]["result"]).iter();
        values.map(|series| text(&series["value"][1]).parse().unwrap()).collect()
    }

    /// The rows that the Infinity data source would read, if each column has a value of its type.
    fn rows(&self, query: &Value, variables: &Variables) -> Vec<Value> {
        let parameters = list(&query["url_options"]["params"]).iter();
        let parameters = parameters
            .map(|pair| (text(&pair["key"]), interpolate(text(&pair["value"]), variables)));
        let reply = self
            .daemon
            .get(&with_query(&interpolate(text(&query["url"]), variables), parameters))
            .ok();
        // The JSONata in use: nothing, `key`, `key[field='value']`, or `[$[field]]` for rows with it.
        let parts: Vec<_> = text(&query["root_selector"])
            .split(['[', '=', '\'', ']'])
            .filter(|part| !part.is_empty())
            .collect();
        let key = parts.first().filter(|key| **key != "$");
        let mut rows = list(key.map_or(&reply, |key| &reply[key])).to_vec();
        match parts[..] {
            [_, field] => rows.retain(|row| !row[field].is_null()),
            [_, field, value] => rows.retain(|row| row[field] == value),
            _ => {}
        }
        let has_type = |cell: &Value, kind: &str| match kind {
            "number" => cell.is_number(),
            "timestamp" => {
                cell.as_str().is_some_and(|time| time.parse::<jiff::Timestamp>().is_ok())
            }
            _ => cell.is_string(),
        };
        let columns = list(&query["columns"]);
        rows.retain(|row| {
            columns
                .iter()
                .all(|column| has_type(&row[text(&column["selector"])], text(&column["type"])))
        });
        rows
    }

    fn choices(&self, variable: &Value, variables: &Variables) -> Vec<String> {
        let query = &variable["query"];
        if let Some(query) = query.get("infinityQuery") {
            let column = text(&query["columns"][0]["selector"]);
            return self
                .rows(query, variables)
                .iter()
                .map(|row| text(&row[column]).into())
                .collect();
        }
        let query = interpolate(text(query), variables);
        let Some(arguments) = query.strip_prefix("label_values(") else {
            let chosen =
                variable["current"]["value"].as_str().filter(|_| variable["type"] == "custom");
            return chosen.unwrap_or(&query).split(',').map(String::from).collect();
        };
        let (selector, label) = arguments.trim_end_matches(')').rsplit_once(", ").unwrap();
        let path =
            with_query(&format!("/api/v1/label/{label}/values"), [("match[]", selector.into())]);
        list(&self.prometheus.get(&path).ok()["data"])
            .iter()
            .map(|value| text(value).into())
            .collect()
    }

    /// The variables and queries of a dashboard that have no data.
    fn gaps(&self, dashboard: &Value) -> Vec<String> {
        let mut variables = Variables::new();
        for variable in list(&dashboard["templating"]["list"]) {
            let choices = self.choices(variable, &variables);
            // The sensor model is the one that has every series.
            let preferred =
                choices.iter().find(|choice| ["roads", MARKUP_ID].contains(&choice.as_str()));
            let Some(choice) = preferred.or(choices.first()) else {
                return vec![format!("{}: variable {}", dashboard["title"], variable["name"])];
            };
            let value = if variable["multi"] == true {
                format!("({})", choices.join("|"))
            } else {
                choice.clone()
            };
            variables.insert(text(&variable["name"]).into(), value);
        }
        let mut gaps = Vec::new();
        for annotation in list(&dashboard["annotations"]["list"]) {
            if self.rows(&annotation["target"], &variables).is_empty() {
                gaps.push(format!("{}: annotation {}", dashboard["title"], annotation["name"]));
            }
        }
        for panel in list(&dashboard["panels"]).iter().filter(|panel| panel["type"] != "row") {
            assert!(!list(&panel["targets"]).is_empty() && !text(&panel["description"]).is_empty());
            for target in list(&panel["targets"]) {
                let has_data = match target["expr"].as_str() {
                    Some(expression) => self
                        .numbers(interpolate(expression, &variables))
                        .into_iter()
                        .any(f64::is_finite),
                    None => !self.rows(target, &variables).is_empty(),
                };
                if !has_data {
                    gaps.push(format!(
                        "{}: {} {}",
                        dashboard["title"], panel["title"], target["refId"]
                    ));
                }
            }
        }
        gaps
    }
}

/// One sensor spikes, recovers and falls silent, so that it has an ended and an open episode.
fn with_anomalies((index, step): (usize, &String)) -> String {
    let line = |line: &str| match (line.contains(MARKUP_ID), index) {
        (true, 0) => format!("{},900\n", line.rsplit_once(',').unwrap().0),
        (true, 5..) => String::new(),
        _ => format!("{line}\n"),
    };
    step.lines().map(line).collect()
}

#[test]
fn every_panel_has_data_from_a_daemon_under_load() {
    let (roads, folder) = (Roads::get(), tempfile::tempdir().unwrap());
    let daemon = Daemon::start_with(&folder.path().join("data"), RANKS, |command| {
        command.args(["--set", "engine.snapshot_seconds=1"]);
        command.arg("--config").arg(config_with_a_source(folder.path()));
    });
    let prometheus = start_prometheus(folder.path(), &daemon);
    daemon.put_model("plain", plain_spec()).ok();
    daemon.put_model("roads", &roads.spec).ok();
    daemon.ingest("roads", &roads.history).ok();
    let sources = Sources { daemon, prometheus };
    let Sources { daemon, prometheus } = &sources;
    let files = std::fs::read_dir(project_file("dashboards/grafana")).unwrap();
    let read = |path| serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let dashboards: Vec<Value> = files.map(|file| read(file.unwrap().path())).collect();
    assert_eq!(dashboards.len(), 4);

    // The load goes on until all has data, and the ranks have reported it.
    let deadline = Instant::now() + Duration::from_secs(180);
    let mut steps = roads.steps.iter().enumerate().map(with_anomalies);
    for round in 0.. {
        for step in steps.by_ref().take(5) {
            daemon.ingest("roads", &step).ok();
        }
        daemon.ingest("plain", &plain_rows(round, 50)).ok();
        daemon.predict("plain", "", &plain_rows(round, 50)).ok();
        daemon.ingest("plain", "a,b,y\n1,oops,1\n").problem(422);
        let mut gaps: Vec<_> =
            dashboards.iter().flat_map(|dashboard| sources.gaps(dashboard)).collect();
        let mut loads =
            vec!["cells", "rows", "block_bytes", "resident_memory_bytes", "answered_rows_total"];
        if RANKS > 1 {
            loads.extend(["mpi_seconds_total", "sent_bytes_total"]);
        }
        loads.retain(|load| sources.numbers(format!("krigd_rank_{load} > 0")).len() != RANKS);
        gaps.extend(loads.into_iter().map(String::from));
        if gaps.is_empty() {
            break;
        }
        assert!(Instant::now() < deadline, "no data for {gaps:#?}");
        std::thread::sleep(Duration::from_millis(500));
    }

    // The simulated readings are years old and a third of the batches are bad, which the rules must see.
    wait_for("the alerts", || {
        daemon.ingest("plain", "a,b,y\n1,oops,1\n").problem(422);
        let pending = |labels: &str| !sources.numbers(format!("ALERTS{{{labels}}}")).is_empty();
        let stale = pending("alertname='KrigdDataStale', model='roads'");
        (stale && pending("alertname='KrigdBatchesRefused', model='plain'")).then_some(())
    });
    let rules = prometheus.get("/api/v1/rules").ok();
    for rule in list(&rules["data"]["groups"]).iter().flat_map(|group| list(&group["rules"])) {
        assert_ne!(rule["health"], "err", "{rule}");
    }
}
