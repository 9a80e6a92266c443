"""A function's demand as the resources of a Kubernetes container."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

from chainplan.formats.export.text import listed, require_known
from chainplan.model import InputError, Scenario
from chainplan.model.errors import shorten

logger = logging.getLogger(__name__)

DNS_LABEL = "[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?"
LABEL_VALUE = "[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?"
LABEL_KEY = rf"((?=[^/]{{1,253}}/){DNS_LABEL}(\.{DNS_LABEL})*/)?{LABEL_VALUE}"

_HUGE_PAGES = "hugepages-([1-9][0-9]{0,8})([KMG]i)"
_SIZED = f"memory|ephemeral-storage|{_HUGE_PAGES}"
_BINARY = {"Gi": 2**30, "Mi": 2**20, "Ki": 2**10}
_SUFFIXES = {"G": 10**9, "Gi": 2**30, "M": 10**6, "Mi": 2**20, "k": 10**3, "Ki": 2**10, "": 1}


def resource_names(scenario: Scenario, used: set[str], given: Mapping[str, str]) -> dict[str, str]:
    """The Kubernetes name of each resource that has one."""
    known = used.union(*(function.demand for function in scenario.functions))
    require_known("resource", given, sorted(known), "--resource")
    for name in given.values():
        if not _schedulable(name):
            cause = (
                f"expected cpu, memory, ephemeral-storage or a name like nvidia.com/gpu, not {shorten(name)}"
            )
            raise InputError(cause, place="--resource")
    wanted = {"storage": "ephemeral-storage", **given}
    names = {name: wanted.get(name, name) for name in sorted(used) if _schedulable(wanted.get(name, name))}
    if left_out := sorted(used - names.keys()):
        logger.warning(
            f"Kubernetes has no resource called {listed(left_out)}, so pods do not reserve it; "
            "name the cluster's with --resource, like gpu=nvidia.com/gpu"
        )
    return names


def _schedulable(name: str) -> bool:
    if "/" not in name:
        return bool(re.fullmatch(f"cpu|{_SIZED}", name))
    # A quota names an extended resource with this prefix, so the name must be valid with it too.
    reserved = "kubernetes.io/" in name or name.startswith("requests.")
    return not reserved and bool(re.fullmatch(LABEL_KEY, f"requests.{name}"))


def quantities(
    function: str, demand: Iterable[tuple[str, float]], names: Mapping[str, str]
) -> dict[str, str]:
    """What one instance reserves, by the Kubernetes name."""
    amounts: dict[str, Decimal] = {}
    for name, amount in demand:
        if name in names:
            # Fifteen digits shed a float's noise, which rounding up would turn into a whole unit.
            amounts[names[name]] = amounts.get(names[name], 0) + Decimal(f"{amount:.15g}")
    return {name: _quantity(name, amount, function) for name, amount in amounts.items()}


def _quantity(resource: str, amount: Decimal, function: str) -> str:
    """Rounded up to what Kubernetes counts in: thousandths of a core, bytes, or huge pages."""
    needs = f"{shorten(function)} needs {amount}"
    if resource == "cpu":
        milli = math.ceil(amount * 1000)
        return f"{milli}m" if milli % 1000 else str(milli // 1000)
    if not re.fullmatch(_SIZED, resource):
        if amount != int(amount):
            raise InputError(f"{needs} of {resource}, which comes in whole units only")
        return str(int(amount))
    size, suffixes = math.ceil(amount * 10**9), _SUFFIXES
    if huge := re.fullmatch(_HUGE_PAGES, resource):
        page = int(huge[1]) * _BINARY[huge[2]]
        pages, rest = divmod(size, page)
        if rest:
            logger.warning(f"{needs} GB of {resource}, which is rounded up to {pages + 1:,} whole pages")
        size, suffixes = (pages + bool(rest)) * page, _BINARY
    if size >= 2**63:
        raise InputError(f"{needs} GB of {resource}, which is more than Kubernetes can count")
    return next(f"{size // unit}{suffix}" for suffix, unit in suffixes.items() if size % unit == 0)


def check_huge_pages(function: str, resources: Iterable[str]) -> None:
    """Refuses a container that has huge pages and neither cpu nor memory, as Kubernetes would."""
    names = set(resources)
    if names.isdisjoint(("cpu", "memory")) and (huge := [n for n in names if n.startswith("hugepages-")]):
        raise InputError(
            f"{shorten(function)} needs {min(huge)} and neither cpu nor memory, which Kubernetes refuses; "
            "add one of them to its `demand`"
        )
