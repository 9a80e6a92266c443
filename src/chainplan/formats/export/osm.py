"""For each request, the config of `osm ns-create` that puts each member VNF in a VIM account."""

import logging
import re
from collections.abc import Mapping
from operator import eq
from typing import NamedTuple

from chainplan.formats.export.text import file_name, header, listed, require_known, to_yaml
from chainplan.model import InputError, Placement, Plan, Request, Scenario
from chainplan.model.errors import shorten

logger = logging.getLogger(__name__)

Config = dict[str, list[dict[str, str]]]

_NAME = re.compile(r"""[^,;()'"]{1,255}""")
"""What OSM's northbound interface accepts as a member-vnf-index."""


class Service(NamedTuple):
    """One network service in OSM. A member has one VIM account, so a backup is a second service."""

    request: str
    backup: bool = False


def configs(
    scenario: Scenario,
    plan: Plan,
    *,
    accounts: Mapping[str, str],
    indexes: Mapping[str, str],
    by_position: bool = False,
    only: str | None = None,
    backup: bool = False,
) -> dict[Service, Config]:
    """For every placed request with a stage, and each backup on other hosts. For `only` one, or its `backup`.

    A stage's name is its id in a graph, and its function's id in a chain. Its index is that name's entry in
    `indexes`, or else the name; `by_position`, it is 1, 2, 3 in the order of the stages. A node's VIM account
    is its entry in `accounts`, or else its id.
    """
    requests = {request.id: request for request in scenario.requests}
    require_known("node", accounts, (node.id for node in scenario.nodes), "--vim")
    _check_indexes(scenario, indexes, only)
    if blank := [node for node, account in accounts.items() if not account]:
        raise InputError(f"no account is given for {listed(blank)}", place="--vim")
    if by_position and indexes:
        raise InputError("choose either --index or --by-position")
    if only is not None:
        require_known("request", [only], requests, "--request")

    result = {}
    for service, placement in _services(plan, only, backup).items():
        members = _members(requests[service.request], placement, indexes, by_position)
        result[service] = {
            "vnf": [{"member-vnf-index": i, "vim_account": accounts.get(h, h)} for i, h in members.items()]
        }
    if doubled := [
        each.request
        for each in plan.placements
        if Service(each.request, backup=True) in result and any(map(eq, each.hosts, each.on_backup().hosts))
    ]:
        logger.warning(
            f"the backups of {listed(doubled)} leave a stage on its host, where the plan counts one instance; "
            "OSM starts one for each of the two services"
        )
    used = {stage.function for service in result for stage in requests[service.request].all_stages}
    if shared := [each.id for each in scenario.functions if each.id in used and each.throughput is not None]:
        logger.warning(
            f"the plan sizes and shares {listed(shared)} by throughput; OSM starts what the descriptors say "
            "for each service, which may take other resources than planned"
        )
    return result


def _services(plan: Plan, only: str | None, backup: bool) -> dict[Service, Placement]:
    found = {}
    for each in plan.placements:
        if each.hosts:
            found[Service(each.request)] = each
        if each.backup and each.backup.hosts != each.hosts:
            found[Service(each.request, backup=True)] = each.on_backup()
    if only is None:
        if backup:
            raise InputError("it needs --request; without that, backups are exported too", place="--backup")
        return found
    if Service(only) not in found:
        raise InputError(f"the plan hosts no function for {shorten(only)}", place="--request")
    if Service(only, backup) not in found:
        raise InputError(f"the plan has no backup on other hosts for {shorten(only)}", place="--backup")
    if not backup and Service(only, backup=True) in found:
        logger.warning(f"{shorten(only)} has standby instances too; --backup exports those")
    return {Service(only, backup): found[Service(only, backup)]}


def _check_indexes(scenario: Scenario, indexes: Mapping[str, str], only: str | None) -> None:
    requests = [request for request in scenario.requests if request.id == only] or scenario.requests
    members = [stage for request in requests for stage in request.stages]
    ids = [stage.id for stage in members if stage.id]
    known = [*(function.id for function in scenario.functions), *ids]
    require_known("function or stage" if ids else "function", indexes, known, "--index")
    usable = {stage.function for request in requests for stage in request.chain}.union(ids)
    for stage in members:
        if stage.function in indexes and stage.function not in usable:
            cause = (
                f"only graphs use {shorten(stage.function)} in this export, and their members go by stage id; "
                f"name a stage, such as {shorten(stage.id)}"
            )
            raise InputError(cause, place="--index")


def _members(
    request: Request, placement: Placement, indexes: Mapping[str, str], by_position: bool
) -> dict[str, str]:
    """The host of each member, by its index."""
    members: dict[str, str] = {}
    for position, (stage, host) in enumerate(zip(request.all_stages, placement.hosts, strict=True), 1):
        name = stage.id or stage.function
        index = str(position) if by_position else indexes.get(name, name)
        if not _NAME.fullmatch(index):
            raise InputError(
                f"OSM refuses {shorten(index)} as a member-vnf-index, which has 1 to 255 characters and none "
                f"of , ; ( ) ' \"; pass --index {'STAGE' if stage.id else 'FUNCTION'}=INDEX or --by-position"
            )
        if request.is_graph and index in members:
            cause = f"two stages of request {shorten(request.id)} would both be member {shorten(index)}"
            raise InputError(cause, place="--index")
        if members.setdefault(index, host) != host:
            raise InputError(
                f"request {shorten(request.id)} has member {shorten(index)} on both "
                f"{shorten(members[index])} and {shorten(host)}; pass --by-position"
            )
    return members


def stream(by_service: Mapping[Service, Config]) -> str:
    """A YAML document for each service."""
    return "---\n".join(
        f"# {'backup of ' * service.backup}request {service.request!a}\n{to_yaml([config])}"
        for service, config in by_service.items()
    )


def files(by_service: Mapping[Service, Config]) -> dict[str, str]:
    """A file for each service, as `--config_file` takes it."""
    return {
        f"{file_name(each.request)}{'.backup' * each.backup}.osm.yaml": header("osm") + stream({each: config})
        for each, config in by_service.items()
    }
