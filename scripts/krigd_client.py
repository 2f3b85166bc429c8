"""For the benchmarks: a daemon of their own on loopback, and a client for it."""

import contextlib
import http.client
import os
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path


class Client:
    def __init__(self, port: int) -> None:
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=600)

    def send(self, method: str, path: str, body: bytes | None = None, media: str = "") -> bytes:
        media = media or ("application/json" if method == "PUT" else "text/csv")
        self.connection.request(method, path, body, {"Content-Type": media})
        reply = self.connection.getresponse()
        text = reply.read()
        if reply.status >= 300:
            raise ConnectionError(f"{method} {path}: {reply.status} {text!r}")
        return text


@dataclass
class Server:
    pid: int
    port: int

    def cpu_seconds(self) -> float:
        """The daemon's own metric counts whole seconds only."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024


@contextlib.contextmanager
def fresh_daemon(binary: str, *flags: str, launcher: Sequence[str] = ()) -> Iterator[Server]:
    """A ready daemon with an empty data directory, under `launcher` (mpirun) if one is given."""
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        port = placeholder.getsockname()[1]
    with tempfile.TemporaryDirectory() as state:
        command = [*launcher, binary, "serve", "--listen", f"127.0.0.1:{port}", *flags]
        command += ["--data-dir", state]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                while process.poll() is None:
                    with contextlib.suppress(ConnectionError):
                        Client(port).send("GET", "/readyz")
                        break
                    time.sleep(0.02)
                else:
                    raise RuntimeError(f"{' '.join(command)} exited with {process.returncode}")
                yield Server(process.pid, port)
            finally:
                process.terminate()


def fit(binary: str, history: bytes, flags: list[str]) -> bytes:
    """The model file for CSV that has the columns `time` and `sensor`."""
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "history.csv"), Path(folder, "model.json")
        data.write_bytes(history)
        command = [binary, "fit", str(data), "-o", str(model), "--time=time", "--sensor=sensor"]
        subprocess.run([*command, *flags], check=True, stdout=subprocess.DEVNULL)
        return model.read_bytes()
