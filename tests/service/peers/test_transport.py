import shutil
import ssl
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from chainplan.domains.files import write_split
from chainplan.domains.transport import Envelope, Silence
from chainplan.service.peers.signing import SIGNATURE, Signer
from chainplan.service.peers.transport import HttpTransport
from tests.domains.federation import EXAMPLE
from tests.service.peers.cluster import free_ports

SURVEY = Envelope("cloud", "survey", b"{}")


@contextmanager
def cloud(folder, tls=None, pause=0.0):
    """Yields a function by which metro asks a stand-in for the cloud, which pauses before each byte."""
    _, theirs, ours = map(Signer, write_split(EXAMPLE, folder / "split", {}))
    body = b"{}" + b" " * 1000

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(len(SURVEY.body))
            self.send_response(200)
            self.send_header(SIGNATURE, theirs.sign_answer("metro", self.headers, body))
            self.send_header("content-length", len(body))
            self.end_headers()
            with suppress(OSError):
                for piece in [bytes([byte]) for byte in body] if pause else [body]:
                    time.sleep(pause)
                    self.wfile.write(piece)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        addresses = {"cloud": f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"}

        def ask(timeout=30):
            with closing(HttpTransport(addresses, ours)) as transport:
                return transport.exchange([SURVEY], timeout)[0]

        try:
            yield ask
        finally:
            server.shutdown()


def test_an_answer_that_trickles_in_is_cut_off_at_the_deadline(tmp_path):
    with cloud(tmp_path, pause=0.05) as ask:
        assert ask(0.3) == Silence("did not answer within 0.3 s")


def test_a_proxy_in_the_environment_is_not_used(tmp_path, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_ports(1)[0]}")
    with cloud(tmp_path) as ask:
        assert ask().strip() == b"{}"


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_a_peers_certificate_must_be_trusted(tmp_path, monkeypatch):
    command = "openssl req -x509 -newkey ed25519 -nodes -keyout key.pem -out cert.pem -subj /CN=cloud -addext"
    subprocess.run(
        [*command.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True, capture_output=True
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    with cloud(tmp_path, tls) as ask:
        assert "certificate" in ask().cause
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))
        assert ask().strip() == b"{}"
