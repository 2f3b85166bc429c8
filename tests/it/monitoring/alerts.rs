use std::process::Command;

use super::{project_file, project_text};
use crate::common::stdout_of;

#[test]
fn promtool_accepts_the_config_and_passes_the_rule_tests() {
    for arguments in [
        ["check", "config", "prometheus.yml"],
        ["test", "rules", "alerts.test.yml"],
        ["test", "rules", "slow-feeds.test.yml"],
    ] {
        let output = Command::new("promtool")
            .current_dir(project_file("dashboards/prometheus"))
            .args(arguments)
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn each_alert_is_tested_both_ways_and_has_a_runbook_entry() {
    let rules = project_text("dashboards/prometheus/alerts.yml");
    let tests = project_text("dashboards/prometheus/alerts.test.yml");
    let runbook = project_text("docs/runbook.md");
    let names = rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: "));
    let names: Vec<&str> = names.collect();
    for name in &names {
        assert!(tests.contains(&format!("- alertname: {name}\n")), "{name} never fires");
        assert!(tests.contains(&format!("{{alertname: {name}, ")), "{name} is never quiet");
        assert!(runbook.contains(&format!("\n## {name}\n")), "{name} has no entry");
        assert!(rules.contains(&format!("runbook.md#{}\n", name.to_lowercase())));
    }
    let rules = project_file("dashboards/prometheus/alerts.yml");
    let report = stdout_of(Command::new("promtool").args(["check", "rules"]).arg(rules));
    assert!(report.contains(&format!(" {} rules found", names.len())), "{report}");
    assert_eq!(runbook.matches("\n## Krigd").count(), names.len());
}
