//! Tokens and scopes, TLS, and keeping other sites' pages out.

use std::path::Path;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::api::examples::operations;
use crate::api::raw::Socket;
use crate::api::{CSV, daemon_with};
use crate::common::{Daemon, Reply, failure_of, free_port, krigd, plain_spec, stdout_of, wait_for};

const TOKENS: &str = "# One for each scope.\n\
    read secret-of-the-reader\nwrite secret-of-the-writer # the feed\n\
    read,write secret-of-the-backend\r\nadmin secret-of-the-admin\n";

/// Who may call each route.
const ROUTES: [(&str, &str, &str); 30] = [
    ("GET", "/", "anyone"),
    ("GET", "/app.js", "anyone"),
    ("GET", "/openapi.json", "anyone"),
    ("GET", "/healthz", "anyone"),
    ("GET", "/readyz", "anyone"),
    ("GET", "/metrics", "reader backend admin"),
    ("GET", "/v1/models", "reader backend admin"),
    ("GET", "/v1/sources", "reader backend admin"),
    ("PUT", "/v1/models/{name}", "admin"),
    ("POST", "/write", "writer backend admin"),
    ("POST", "/api/v2/write", "writer backend admin"),
    ("POST", "/v1/models/{name}/remote-write", "writer backend admin"),
    ("GET", "/v1/models/{name}", "reader writer backend admin"),
    ("GET", "/v1/models/{name}/spec", "reader writer backend admin"),
    ("POST", "/v1/models/{name}/observations", "writer backend admin"),
    ("GET", "/v1/models/{name}/observations", "reader backend admin"),
    ("POST", "/v1/models/{name}/inputs", "writer backend admin"),
    ("GET", "/v1/models/{name}/inputs", "reader backend admin"),
    ("POST", "/v1/models/{name}/predict", "reader backend admin"),
    ("GET", "/v1/models/{name}/predict", "reader backend admin"),
    ("POST", "/v1/models/{name}/total", "reader backend admin"),
    ("POST", "/v1/models/{name}/travel-time", "reader backend admin"),
    ("GET", "/v1/models/{name}/anomalies", "reader backend admin"),
    ("GET", "/v1/models/{name}/forecast", "reader backend admin"),
    ("GET", "/v1/models/{name}/sensors", "reader backend admin"),
    ("GET", "/v1/models/{name}/readings", "reader backend admin"),
    ("POST", "/v1/models/{name}/refit", "admin"),
    ("POST", "/v1/recipe", "admin"),
    ("DELETE", "/v1/models/{name}/observations", "admin"),
    ("DELETE", "/v1/models/{name}", "admin"),
];

fn call(daemon: &Daemon, method: &str, route: &str, headers: &[(&str, &str)]) -> Reply {
    let body = match method {
        "PUT" => plain_spec().to_string(),
        _ if route.ends_with("write") => String::new(),
        _ => "a,b,y\n1,1,1\n".into(),
    };
    let (path, headers) = (route.replace("{name}", "m"), [headers, &[CSV]].concat());
    daemon.request(method, &path, &headers, body.as_bytes())
}

fn call_as(daemon: &Daemon, who: &str, method: &str, route: &str) -> Reply {
    let credentials = format!("Bearer secret-of-the-{who}");
    call(daemon, method, route, &[("authorization", &credentials)])
}

fn guarded(folder: &Path) -> Daemon {
    std::fs::write(folder.join("tokens"), TOKENS).unwrap();
    Daemon::start_with(&folder.join("data"), 1, |command| {
        command.arg("--token-file").arg(folder.join("tokens"));
        command.args(["--log-level", "debug"]);
    })
}

fn hang_up(daemon: &Daemon) {
    kill_process(Pid::from_child(&daemon.child), Signal::HUP).unwrap();
}

#[test]
fn every_route_against_every_scope() {
    let folder = tempfile::tempdir().unwrap();
    let mut daemon = guarded(folder.path());
    let document = daemon.get("/openapi.json").ok();
    for (method, route, operation) in operations(&document) {
        let listed = ROUTES.iter().find(|it| it.0 == method && it.1 == route);
        let (.., allowed) = listed.unwrap_or_else(|| panic!("{method} {route} is not tested"));
        assert_eq!(operation["security"][0].is_null(), *allowed == "anyone");
    }
    for (method, route, allowed) in ROUTES {
        let strangers = [
            call(&daemon, method, route, &[]),
            call_as(&daemon, "admi", method, route),
            call_as(&daemon, "admin2", method, route),
            call(&daemon, method, route, &[("authorization", "secret-of-the-admin")]),
        ];
        for reply in strangers {
            if allowed == "anyone" {
                assert_eq!(reply.status, 200, "{route}");
            } else {
                reply.problem(401);
                assert!(reply.headers.contains_key("www-authenticate"));
            }
        }
        for who in ["reader", "writer", "backend", "admin"] {
            let reply = call_as(&daemon, who, method, route);
            if allowed == "anyone" || allowed.contains(who) {
                // The sensor routes refuse a plain model, once the caller is let in.
                assert!(matches!(reply.status, 200..300 | 422), "{who} {method} {route}");
            } else {
                assert!(reply.problem(403).contains("scope"), "{who} {method} {route}");
            }
        }
    }
    assert_eq!(call(&daemon, "HEAD", "/v1/models", &[]).status, 401);
    daemon.get("/v1/models?access_token=secret-of-the-admin").problem(401);
    assert!(daemon.stop().success());
    assert!(daemon.log().contains("status=401") && !daemon.log().contains("secret-of"));
}

#[test]
fn tokens_come_from_a_variable_and_metrics_can_be_public() {
    let folder = tempfile::tempdir().unwrap();
    let tokens = "read secret-of-the-reader; admin secret-of-the-admin";
    let daemon = Daemon::start_with(folder.path(), 1, |command| {
        command.env("KRIGD_ACCESS_TOKENS", tokens);
        command.env("KRIGD_ACCESS_PUBLIC_METRICS", "true");
    });
    assert_eq!(daemon.get("/metrics").status, 200);
    daemon.get("/v1/models").problem(401);
    call_as(&daemon, "reader", "PUT", "/v1/models/m").problem(403);
    call_as(&daemon, "admin", "PUT", "/v1/models/m").ok();
    let print = ["check", "--print"];
    let settings = stdout_of(krigd().args(print).env("KRIGD_ACCESS_TOKENS", tokens));
    assert!(!settings.contains("secret-of"));
}

#[test]
fn sighup_rotates_tokens_and_a_bad_file_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let daemon = guarded(folder.path());
    let status = |who| call_as(&daemon, who, "GET", "/v1/models").status;
    std::fs::write(folder.path().join("tokens"), "").unwrap();
    hang_up(&daemon);
    wait_for("the complaint", || daemon.log().contains("holds no token").then_some(()));
    assert_eq!([status("reader"), status("successor")], [200, 401]);
    std::fs::write(folder.path().join("tokens"), "read secret-of-the-successor").unwrap();
    hang_up(&daemon);
    wait_for("the new token", || (status("successor") == 200).then_some(()));
    assert_eq!(status("reader"), 401);
}

#[test]
fn sighup_leaves_a_daemon_without_secrets_running() {
    let (daemon, _folder) = daemon_with(&[]);
    hang_up(&daemon);
    wait_for("the reload", || daemon.log().contains("no token file to reload").then_some(()));
    daemon.get("/v1/models/m").ok();
}

/// Through `check`, which applies the rules of `serve` and opens no port.
#[test]
fn unsafe_settings_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let check = |flags: &str| {
        let mut command = krigd();
        command.current_dir(&folder).arg("check").args(flags.split(' '));
        command
    };
    for (tokens, expected) in [
        ("# none yet\n", "holds no token"),
        ("\nread secret-of", "line 2: a token needs 16"),
        ("secret-of-the-reader", "line 1: expected scopes"),
        ("secret-of-the-reader read", "line 1: expected scopes"),
    ] {
        std::fs::write(folder.path().join("tokens"), tokens).unwrap();
        let (_, error) = failure_of(&mut check("--token-file tokens"));
        assert!(error.contains(expected) && !error.contains("secret-of"), "{error}");
    }
    std::fs::write(folder.path().join("tokens"), TOKENS).unwrap();
    for (flags, expected) in [
        ("--listen 0.0.0.0:7070", "--allow-anonymous"),
        ("--listen [::]:7070", "--token-file"),
        ("--token-file absent", "absent"),
        ("--set access.cors_origins=*", "needs tokens"),
        ("--set access.cors_origins=https://maps.example/", "no path"),
        ("--tls-key-file tokens", "needs both"),
        ("--tls-key-file tokens --tls-certificate-file tokens", "PEM"),
    ] {
        let (_, error) = failure_of(&mut check(flags));
        assert!(error.contains(expected), "{error}");
    }
    stdout_of(&mut check("--listen 0.0.0.0:7070 --allow-anonymous"));
    stdout_of(&mut check("--listen 0.0.0.0:7070 --token-file tokens"));
}

#[test]
fn without_tokens_another_sites_page_can_neither_read_nor_write() {
    let (daemon, _folder) = daemon_with(&["access.allowed_hosts=krigd.example"]);
    let as_host = |host: &str| {
        let request = format!("GET /v1/models HTTP/1.1\r\nHost: {host}\r\n\r\n");
        Socket::to(&daemon).send(request).reply()
    };
    for host in ["localhost", "LocalHost:80", "127.0.0.1:1", "[::1]", "[::1]:1", "krigd.example:1"]
    {
        as_host(host).ok();
    }
    for host in ["other.example", "localhost.other.example:1", "127.0.0.1.other.example", ""] {
        assert!(as_host(host).problem(403).contains("allowed_hosts"));
    }
    for (method, route, _) in ROUTES.into_iter().filter(|it| it.2 != "anyone") {
        for header in [
            ("origin", "https://other.example"),
            ("origin", "http://127.0.0.1:1"),
            ("origin", "null"),
            ("sec-fetch-site", "cross-site"),
        ] {
            let reply = call(&daemon, method, route, &[header]);
            reply.problem(403);
            assert!(!reply.headers.contains_key("access-control-allow-origin"));
        }
    }
    assert_eq!(daemon.get("/v1/models/m").ok()["rows"], 0);
    let own = [("origin", &*daemon.url()), ("sec-fetch-site", "same-origin")];
    call(&daemon, "POST", "/v1/models/m/observations", &own).ok();
    let linked = call(&daemon, "GET", "/", &[("sec-fetch-site", "cross-site")]);
    assert_eq!(linked.status, 200);
    assert!(linked.headers.contains_key("content-security-policy"));
}

#[test]
fn cors_lets_in_the_listed_origins_only() {
    let (daemon, _folder) = daemon_with(&["access.cors_origins=https://maps.example"]);
    let route = "/v1/models/m/observations";
    for (origin, is_listed) in [("https://maps.example", true), ("http://maps.example", false)] {
        let asks = [("origin", origin), ("access-control-request-method", "POST")];
        let preflight = call(&daemon, "OPTIONS", route, &asks);
        let post = call(&daemon, "POST", route, &asks[..1]);
        assert_eq!(post.status, if is_listed { 200 } else { 403 });
        for reply in [preflight, post] {
            let allowed = reply.headers.get("access-control-allow-origin");
            assert_eq!(allowed.map(|it| it.to_str().unwrap()), is_listed.then_some(origin));
        }
    }
}

/// Writes a self-signed certificate and its key, and gives a client that trusts nothing else.
fn issue_certificate(folder: &Path) -> ureq::Agent {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
        -subj /CN=krigd -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
        -keyout key.pem -out certificate.pem";
    stdout_of(Command::new("openssl").args(request.split(' ')).current_dir(folder));
    let pem = std::fs::read(folder.join("certificate.pem")).unwrap();
    let roots = RootCerts::new_with_certs(&[Certificate::from_pem(&pem).unwrap()]);
    #[expect(deprecated, reason = "it is the one that krigd uses")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let tls = TlsConfig::builder().root_certs(roots).build();
    ureq::Agent::config_builder().proxy(None).tls_config(tls).build().into()
}

#[test]
fn tls_serves_https_only_and_takes_a_renewed_certificate() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let client = issue_certificate(folder.path());
    let serve = format!(
        "serve --listen 127.0.0.1:{port} --tls-certificate-file certificate.pem \
         --tls-key-file key.pem --set http.stall_timeout_seconds=2"
    );
    let mut daemon = Daemon::spawn(krigd().args(serve.split(' ')).current_dir(&folder), port);
    let url = |path| format!("https://127.0.0.1:{port}{path}");
    wait_for("HTTPS", || client.get(url("/readyz")).call().ok());
    let created = client.put(url("/v1/models/m")).send(plain_spec().to_string());
    assert_eq!(created.unwrap().status(), 201);
    assert!(daemon.try_request("GET", "/healthz", &[], b"").is_err());
    assert_eq!(Socket::to(&daemon).until_closed(), "");

    let renewed = issue_certificate(folder.path());
    assert!(renewed.get(url("/readyz")).call().is_err());
    hang_up(&daemon);
    wait_for("the new certificate", || renewed.get(url("/readyz")).call().ok());
    assert!(daemon.stop().success());
}
