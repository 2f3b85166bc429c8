//! What stands between a client and the daemon: nginx in front, a forward proxy, a bad link.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use tempfile::{TempDir, tempdir};

use crate::api::{CSV, daemon_with};
use crate::common::{Daemon, failure_of, free_port, krigd, plain_rows, stdout_of, wait_for};

/// nginx with its defaults, and the daemon on `upstream` under `/krigd/` as the manual sets it up.
fn nginx(upstream: u16) -> (Daemon, TempDir) {
    let manual = include_str!("../../docs/configuration.md");
    let location = manual.split("```nginx").nth(1).unwrap().split("```").next().unwrap();
    let location = location.replace("7070", &upstream.to_string());
    let (folder, port) = (tempdir().unwrap(), free_port());
    let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let paths = paths.map(|kind| format!("{kind}_temp_path {kind};")).concat();
    let config = format!(
        "daemon off; master_process off; pid pid; events {{}}
         http {{ access_log off; {paths} server {{ listen 127.0.0.1:{port}; {location} }} }}"
    );
    std::fs::write(folder.path().join("nginx.conf"), config).unwrap();
    let mut command = Command::new("nginx");
    command.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin");
    command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
    let mut proxy = Daemon::spawn(&mut command, port);
    wait_for("nginx", || {
        assert!(proxy.child.try_wait().unwrap().is_none(), "{}", proxy.log());
        TcpStream::connect(("127.0.0.1", port)).ok()
    });
    (proxy, folder)
}

/// Gives each connection, its count and its request's head to `answer`.
pub fn serve(answer: impl Fn(&mut TcpStream, usize, String) + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for (count, client) in listener.incoming().enumerate() {
            let (mut client, mut head) = (BufReader::new(client.unwrap()), String::new());
            while client.read_line(&mut head).unwrap() > 2 {}
            let length = head.lines().find_map(|line| line.strip_prefix("Content-Length: "));
            client.read_exact(&mut vec![0; length.map_or(0, |it| it.parse().unwrap())]).unwrap();
            answer(client.get_mut(), count, head);
        }
    });
    port
}

pub fn reply(client: &mut TcpStream, status: u16, body: &str) {
    let length = body.len();
    let head = format!("HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {length}");
    // A client that was killed takes no reply.
    let _ = write!(client, "{head}\r\n\r\n{body}");
}

fn export(url: &str) -> Command {
    let mut command = krigd();
    command.args(["export", "--model", "m", "--retry-seconds", "0", "--url", url]);
    command
}

#[test]
fn behind_nginx_an_export_is_whole_or_an_error() {
    let (daemon, folder) = daemon_with(&[]);
    daemon.ingest("m", &plain_rows(1, 3000)).ok();
    let (proxy, _files) = nginx(daemon.port);
    let whole = stdout_of(&mut export(&(proxy.url() + "/krigd")));
    assert_eq!(whole, daemon.get("/v1/models/m/observations").text);
    assert_eq!(whole.lines().count(), 3001);

    // What nginx sees of a daemon that ends in the middle.
    let upstream = daemon.port;
    let cutting = serve(move |client, _, head| {
        let mut daemon = TcpStream::connect(("127.0.0.1", upstream)).unwrap();
        daemon.write_all(head.as_bytes()).unwrap();
        std::io::copy(&mut daemon.take(30_000), client).unwrap();
    });
    let (proxy, _files) = nginx(cutting);
    let (url, file) = (proxy.url() + "/krigd", folder.path().join("rows.csv"));
    assert!(failure_of(&mut export(&url)).1.contains("incomplete"));
    failure_of(export(&url).arg("-o").arg(&file));
    assert!(!file.exists());
}

#[test]
fn behind_nginx_the_page_may_post_and_links_keep_their_path() {
    let (daemon, _folder) = daemon_with(&[]);
    let (proxy, _files) = nginx(daemon.port);
    let post = |origin: &str, site: Option<&str>| {
        let mut headers = vec![CSV, ("origin", origin)];
        headers.extend(site.map(|site| ("sec-fetch-site", site)));
        proxy.request("POST", "/krigd/v1/models/m/predict", &headers, b"a,b\n1,1\n").status
    };
    assert_eq!([Some("same-origin"), None].map(|site| post(&proxy.url(), site)), [200, 200]);
    assert_eq!(post("http://127.0.0.1:1", Some("same-site")), 403);
    assert_eq!(post(&proxy.url().replace("127.0.0.1", "other.example"), None), 403);

    let document = proxy.get("/krigd/openapi.json").ok();
    assert_eq!(document["servers"][0]["url"], ".");
    let file = daemon.get("/v1/models/m/spec").text;
    let created = proxy.request("PUT", "/krigd/v1/models/n", &[], file.as_bytes());
    assert!(created.headers["location"].to_str().unwrap().ends_with("/krigd/v1/models/n"));
}

#[test]
fn the_client_takes_the_proxy_of_its_urls_scheme_alone() {
    let proxy = format!("http://127.0.0.1:{}", serve(|client, _, _| reply(client, 418, "")));
    // It reaches this host like 127.0.0.1, but the client does not take it for loopback.
    let direct =
        format!("http://[::ffff:127.0.0.1]:{}", serve(|it, _, _| reply(it, 200, "direct")));
    let is_direct = |variables: &[(&str, &str)]| {
        let output = export(&direct).env_clear().envs(variables.iter().copied()).output();
        output.unwrap().stdout == b"direct"
    };
    assert!(is_direct(&[("HTTPS_PROXY", &proxy), ("https_proxy", &proxy)]));
    for name in ["http_proxy", "HTTP_PROXY", "ALL_PROXY"] {
        assert!(!is_direct(&[(name, &proxy)]), "{name}");
        assert!(is_direct(&[(name, &proxy), ("NO_PROXY", "*")]), "{name}");
    }
}

#[test]
fn the_curl_example_retries_what_may_pass_and_prints_only_its_result() {
    let folder = tempdir().unwrap();
    let readings = folder.path().join("step.csv");
    std::fs::write(&readings, "timestamp,sensor,speed\n").unwrap();
    let example = |port: u16| {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/backend.sh"));
        command.arg("m").arg(&readings).arg("A1").env("no_proxy", "*");
        command.env("KRIGD_URL", format!("http://127.0.0.1:{port}"));
        command
    };
    let shaky = serve(|client, count, _| match count {
        0 => {}
        1 => reply(client, 507, "full"),
        3 => reply(client, 503, "starting"),
        _ => reply(client, 200, &format!("reply {count}")),
    });
    assert_eq!(stdout_of(&mut example(shaky)), "reply 4");
    let refusing = serve(|client, count, _| reply(client, 422, &format!("refusal {count}")));
    assert_eq!(failure_of(&mut example(refusing)).1, "error: 422 refusal 0\n");
}
