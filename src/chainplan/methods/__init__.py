"""Online placement methods, one to a file. Other packages add theirs as `chainplan.methods` entry points."""

from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from chainplan.model import InputError
from chainplan.model.errors import unknown

if TYPE_CHECKING:
    from chainplan.methods.base import Method

DEFAULT_METHOD = "priced"

_GROUP = "chainplan.methods"
_BUILT_IN = {
    "priced": "chainplan.methods.priced:Priced",
    "exact": "chainplan.methods.exact:Exact",
    "sfc-ceb": "chainplan.methods.papers.sfc_ceb:SfcCeb",
    "rdip": "chainplan.methods.papers.rdip:Rdip",
    "sfc-map": "chainplan.methods.papers.sfc_map:SfcMap",
    "ptbp": "chainplan.methods.papers.ptbp:Ptbp",
    "ssd": "chainplan.methods.papers.ssd:Ssd",
    "greedy": "chainplan.methods.papers.greedy:Greedy",
    "random": "chainplan.methods.papers.at_random:AtRandom",
}


def method_names() -> list[str]:
    """Every online method, ours first."""
    return list(dict.fromkeys([*_BUILT_IN, *sorted(entry_points(group=_GROUP).names)]))


def find_method(name: str) -> "type[Method]":
    """The class of an online method."""
    if name not in _BUILT_IN and name not in method_names():
        raise InputError(unknown("method", name, method_names()))
    point = (
        EntryPoint(name, _BUILT_IN[name], _GROUP) if name in _BUILT_IN else entry_points(group=_GROUP)[name]
    )
    try:
        method: type[Method] = point.load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"method {name!r} cannot be loaded from {point.value}: {error}") from error
    return method
