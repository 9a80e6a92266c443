"""`chainplan serve`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from chainplan.cli.shared import MethodOptions, ScenarioFile, Seed, about, pairs
from chainplan.model import InputError
from chainplan.model.errors import unknown

_EXTRA = ("alembic", "fastapi", "prometheus_client", "sqlalchemy", "uvicorn")
_LEVELS = ("debug", "info", "warning", "error")


def _option(panel: str, help: str, **settings: Any) -> Any:
    return typer.Option(help=help, rich_help_panel=panel, **settings)


def serve(
    scenario: ScenarioFile,
    database: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="CHAINPLAN_DATABASE",
            help="A SQLite file or a postgresql:// URL. Default: NAME.ledger.db beside the scenario.",
        ),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="0 takes a free one. Default: 8000, or a provider's own."),
    ] = None,
    method: Annotated[str | None, typer.Option("--method", "-m", help="An online method.")] = None,
    seed: Seed = 0,
    settings: MethodOptions = None,
    log_level: Annotated[str, typer.Option(help="debug, info, warning or error.")] = "info",
    token_file: Annotated[
        Path | None, _option("Access", "Holds the bearer token. Or set CHAINPLAN_TOKEN.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, _option("Access", "Another name for the Host header. May be repeated.")
    ] = None,
    tls_cert: Annotated[Path | None, _option("Access", "Serve HTTPS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, _option("Access", "Its key, if that is in another file.")] = None,
    tls_client_ca: Annotated[
        Path | None, _option("Access", "Require client certificates signed by these authorities.")
    ] = None,
    max_body: Annotated[int, _option("Limits", "Bytes in a body.", min=1)] = 4 * 2**20,
    max_queue: Annotated[int, _option("Limits", "Requests in progress at once.", min=1)] = 256,
    effort: Annotated[int | None, _option("Limits", "Steps in one search. Default: 500,000.")] = None,
) -> None:
    """Run the placement service: durable reservations over HTTP.

    Given a provider's private file from `split`, run that provider's orchestrator.
    """
    require_extra(database)
    from functools import partial

    from chainplan.domains.files import Member, load_scenario_or_member
    from chainplan.methods.engine import Engine
    from chainplan.service import server
    from chainplan.service.guards import Rules, read_token
    from chainplan.service.listener import Listener
    from chainplan.service.telemetry import log_as_json

    if log_level.lower() not in _LEVELS:
        raise InputError(unknown("level", log_level, _LEVELS), place="--log-level")
    chosen: dict[str, Any] = {"method": method, "effort": effort}
    given = {name: value for name, value in chosen.items() if value is not None}
    new_engine = partial(Engine, seed=seed, options=pairs(settings, "--set"), **given)
    token = read_token(token_file)
    log_as_json(log_level)
    loaded = load_scenario_or_member(scenario)
    if port is None:
        port = loaded.port if isinstance(loaded, Member) else 8000
    listener = Listener(
        host,
        port,
        authenticated=token is not None,
        certificate=tls_cert,
        key=tls_key,
        client_ca=tls_client_ca,
    )
    hosts = frozenset(name.lower() for name in allow_host or ()) if listener.loopback or allow_host else None
    rules = Rules(token=token, hosts=hosts, max_body=max_body, max_queue=max_queue)
    if database is None:
        database = str(Path(scenario).with_suffix(".ledger.db"))
    if isinstance(loaded, Member):
        from chainplan.domains.local import find_strategy
        from chainplan.service.peers.server import serve as serve_provider

        strategy = find_strategy(method or "quoted", pairs(settings, "--set"))
        serve_provider(loaded, strategy, effort, database, listener, rules)
        return
    with about(scenario):
        server.serve(loaded, new_engine, database, listener, rules)


def require_extra(database: str | None) -> None:
    driver = ("psycopg",) if database and database.startswith("postgres") and "://" in database else ()
    if missing := [name for name in (*_EXTRA, *driver) if find_spec(name) is None]:
        raise InputError(f"serve needs {', '.join(missing)}: pip install '.[service]' in the checkout")
