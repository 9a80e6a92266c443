"""Private PostgreSQL clusters and poolers, on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psycopg

from tests.service.harness import spare_port, until

# Neither program will run as root.
_USER = "nobody" if os.geteuid() == 0 else None


def postgres_binaries():
    """The folder that holds the server, or None."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True), shutil.which("initdb")]
    return Path(found[0]).resolve().parent if found[0] else None


def _folder():
    folder = Path(tempfile.mkdtemp(prefix="chainplan-postgres-"))
    if _USER:
        shutil.chown(folder, _USER)
    return folder


class Postgres:
    """A cluster, or a streaming standby of a running one. As a context manager it runs, and is then removed."""

    def __init__(self, binaries, primary=None, **settings):
        self.binaries, self.port, self._primary = binaries, spare_port(), primary
        self.address = f"127.0.0.1:{self.port}"
        self._settings = {"listen_addresses": "127.0.0.1", "unix_socket_directories": ""} | settings
        self._count = 0

    def __enter__(self):
        self._folder = _folder()
        try:
            if self._primary:
                self._run("pg_basebackup", "-d", self._primary.url(), "-R", "-N", "--checkpoint=fast")
            else:
                self._run(
                    "initdb", "--auth=trust", "--username=chainplan", "--encoding=UTF8", "--locale=C", "-N"
                )
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        if (self._folder / "data/postmaster.pid").exists():
            self.crash()
        shutil.rmtree(self._folder)

    def start(self):
        options = " ".join(f"-c {name}='{value}'" for name, value in self._settings.items())
        self._run("pg_ctl", "start", "--wait", "--log=log", "-o", f"-p {self.port} {options}")

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def promote(self):
        self._run("pg_ctl", "promote", "--wait")

    def url(self):
        return f"postgresql://chainplan@{self.address}/postgres"

    def execute(self, statement):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.description and cursor.fetchall()

    def new_schema(self):
        self._count += 1
        self.execute(f"CREATE SCHEMA ledger{self._count}")
        return f"ledger{self._count}"

    def new_database(self):
        """A schema of its own, which is much quicker to make than a database."""
        return f"{self.url()}?options=-csearch_path%3D{self.new_schema()}"

    def _run(self, program, *arguments):
        command = [self.binaries / program, *arguments, "-D", "data"]
        done = subprocess.run(command, cwd=self._folder, user=_USER, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


class PgBouncer:
    """In transaction mode, before a new schema. Its server connections take turns, so no client keeps one."""

    program = shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")

    def __init__(self, cluster):
        self._cluster, self._port = cluster, spare_port()
        self.url = f"postgresql://chainplan@127.0.0.1:{self._port}/ledger"

    def __enter__(self):
        self._folder = _folder()
        server = f"host=127.0.0.1 port={self._cluster.port} dbname=postgres user=chainplan"
        (self._folder / "pgbouncer.ini").write_text(
            f"[databases]\nledger = {server} connect_query='SET search_path = {self._cluster.new_schema()}'\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self._port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\nserver_round_robin = 1\nserver_login_retry = 0\n"
        )
        self._process = subprocess.Popen([self.program, "-q", "pgbouncer.ini"], cwd=self._folder, user=_USER)
        try:
            until(self._open_three_sessions)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder)

    def _open_three_sessions(self):
        with suppress(psycopg.OperationalError):
            clients = [psycopg.connect(self.url) for _ in range(3)]
            for client in clients:
                client.execute("SELECT 1")
            for client in clients:
                client.commit()
                client.close()
            return True
