"""Who may ask, how much, and what the server tells of itself."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from chainplan.model import InputError
from chainplan.service import Client, ServiceError
from chainplan.service.guards import read_token
from chainplan.service.listener import Listener
from tests.service.harness import ask, health, placed, until


def test_with_a_token_only_healthz_answers_without_it(start):
    server = start(token="right")
    document = server.http.get("/openapi.json").json()
    routes = [(method, path) for path, methods in document["paths"].items() for method in methods]
    assert len(routes) >= 15 and document["security"]
    routes += [
        ("get", path) for path in ("/openapi.json", "/docs", "/", "/healthz/", "/healthz/..%2Fmetrics")
    ]
    with httpx.Client(base_url=server.url, trust_env=False) as stranger:
        for method, path in routes:
            for given in (None, "Bearer", "Bearer wrong", "Bearer righ", "Basic right", "Bearer é".encode()):
                headers = {"Authorization": given} if given else {}
                response = stranger.request(method, re.sub("{.*?}", "nodes", path), headers=headers)
                assert response.status_code == (200 if path == "/healthz" else 401), (method, path)
    assert response.headers["WWW-Authenticate"] == "Bearer"
    with Client(server.url) as client, pytest.raises(ServiceError, match="token"):
        client.plan()


def test_host_and_origin(start):
    server = start(hosts=frozenset({"placer.example"}))

    def status(**headers):
        return server.http.get("/v1/plan", headers=headers).status_code

    for host in ("localhost", "LOCALHOST:80", "127.0.0.1:1", "[::1]:8000", "placer.example:443"):
        assert status(host=host) == 200
    for host in ("other.example", "localhost.example", "127.0.0.1.example", "localhost:1@other.example", ""):
        assert status(host=host) == 400
    assert [status(origin=each) for each in (server.url, "https://other.example", "null")] == [200, 403, 403]


def test_a_body_over_the_limit(start):
    http = start(max_body=200).http
    body = httpx.Request("POST", "/", json=ask("a")).content
    assert http.post("/v1/quotes", content=body.ljust(200)).status_code == 200
    assert http.post("/v1/quotes", content=body.ljust(201)).json()["code"] == "too-large"
    assert http.post("/v1/quotes", content=iter([body, b" " * 200])).status_code == 413


def test_a_full_queue(start):
    server = start(max_queue=2)
    with ThreadPoolExecutor(5) as pool:
        with server.database._lock:
            calls = [pool.submit(server.http.post, "/v1/placements", json=ask(id)) for id in "abcde"]
            done = as_completed(calls, 30)
            refused = [next(done).result() for _ in range(3)]
            assert {(each.status_code, each.headers["Retry-After"]) for each in refused} == {(429, "1")}
            assert health(server) == 200
        assert [call.result().status_code for call in done] == [201, 201]
    assert len(placed(server.client)) == 2


def test_metrics(start):
    server = start()
    server.client.admit(ask("a"))
    server.client.admit(ask("b"), hold=600)
    server.client.admit(ask("c"))
    server.client.release("c")
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    samples = {(each.name, *sorted(each.labels.values())): each.value for f in families for each in f.samples}
    assert samples["chainplan_reservations", "placed"] == samples["chainplan_reservations", "held"] == 1
    assert samples["chainplan_writes_total", "placed"] == 2
    assert samples["chainplan_http_requests_total", "/v1/placements", "201", "POST"] == 3
    assert samples["chainplan_http_requests_total", "/v1/placements/{id}", "204", "DELETE"] == 1
    assert samples["chainplan_ledger_up",] == 1


def test_tokens_from_files_and_the_environment(tmp_path, monkeypatch):
    file = tmp_path / "token"
    monkeypatch.delenv("CHAINPLAN_TOKEN", raising=False)
    assert read_token(None) is None
    monkeypatch.setenv("CHAINPLAN_TOKEN", "")
    with pytest.raises(InputError, match="empty"):
        read_token(None)
    with pytest.raises(InputError, match="cannot read"):
        read_token(file)
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        file.write_bytes("secret\r\n".encode(encoding))
        assert read_token(file) == "secret"
    file.write_text("secret words")
    with pytest.raises(InputError, match="one word") as refusal:
        read_token(file)
    assert "secret" not in str(refusal.value)


def test_listeners_that_are_refused(start, tmp_path, monkeypatch):
    taken = httpx.URL(start().url).port
    with pytest.raises(InputError, match="in use"):
        Listener("127.0.0.1", taken, authenticated=False)
    monkeypatch.setattr("chainplan.service.listener._listen", lambda *_: pytest.fail("it listened"))
    for host in ("0.0.0.0", "::", ""):
        with pytest.raises(InputError, match="needs a token"):
            Listener(host, 0, authenticated=False)
    with pytest.raises(InputError, match="needs --tls-cert"):
        Listener("127.0.0.1", 0, authenticated=False, key=tmp_path / "key")
    with pytest.raises(InputError, match="cannot load a PEM certificate"):
        Listener("127.0.0.1", 0, authenticated=False, certificate=tmp_path / "missing")


def test_without_the_extra_the_client_imports_and_serve_says_what_to_install():
    program = """
import sys
sys.modules.update(dict.fromkeys("alembic fastapi prometheus_client psycopg sqlalchemy starlette uvicorn".split()))
from chainplan.service import Client
assert "numba" not in sys.modules
from chainplan.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", program, "serve", "x.yaml"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "pip install '.[service]'" in done.stderr


@pytest.mark.parametrize("token", ["secret\nword", "secret\0", "secreté"])
def test_the_client_never_quotes_a_malformed_token(token):
    with pytest.raises(InputError, match="one word") as refusal:
        Client(token=token)
    assert "secret" not in repr(refusal.value)


def test_the_client_refuses_an_address_without_a_scheme():
    with pytest.raises(InputError, match="http://"):
        Client("localhost:8000")


def test_a_probe_may_use_head(start):
    assert httpx.head(f"{start(token='right').url}/healthz", trust_env=False).status_code == 200


def test_the_log_says_why_a_guard_refused(start, caplog):
    caplog.set_level("INFO", "chainplan")
    start().http.get("/v1/plan", headers={"host": "other.example"})
    (record,) = until(lambda: [each for each in caplog.records if each.getMessage() == "request"])
    assert (record.fields["status"], record.fields["code"]) == (400, "bad-host")
