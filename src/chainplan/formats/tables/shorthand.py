"""Chains, selectors and resources on one line: `firewall > detector[tier=cloud; cpu=4]`.

Each function raises ValueError.
"""

import re
from typing import Any

from chainplan.formats.tables.numbers import Notation
from chainplan.model.errors import shorten, unknown
from chainplan.model.values import DELAY_UNITS, RESOURCE_UNITS

LABELS = ("node", "provider", "area", "tier")
RESOURCES = ("cpu", "memory", "storage", "gpu")
RESOURCE_NAMES = {name: name for name in RESOURCES} | {
    **dict.fromkeys(("cpus", "vcpu", "vcpus", "cores"), "cpu"),
    **{"ram": "memory", "mem": "memory", "disk": "storage", "gpus": "gpu", "vcores": "cpu"},
}

# Between quotes, punctuation stands in as control characters, which no id may hold.
_PUNCTUATION = ">→,;|[](){}=:! "
_STAND_INS = "".join(map(chr, range(0x80, 0x80 + len(_PUNCTUATION))))
_HIDE = str.maketrans(_PUNCTUATION, _STAND_INS.replace("\x85", "\x9f"))
_SHOW = str.maketrans(_STAND_INS.replace("\x85", "\x9f"), _PUNCTUATION)
_QUOTED = re.compile('["“]([^"“”]*)["”]')
_STEP = re.compile(r"[-=]?>|[→,;|\n]|(\[[^\]]*\]|\([^)]*\))")
_STAGE = re.compile(r"([^\[\]()]+)(?:\[(.*)\]|\((.*)\))?", re.DOTALL)
_NEXT_SETTING = re.compile(r"[;\n]|[, ](?=[^\W\d][\w./-]* ?(?:!?=|: ))")
_MAX_DELAY = re.compile(r"\bmax[ _-]?(?:delay|latency)(?= ?[=:])", re.IGNORECASE)
_SETTING = re.compile(r"([^=!:]+)(!=|=|:)(.+)")


def chain(text: str, notation: Notation) -> list[Any]:
    """Stages as a scenario spells them. `-` is the empty chain."""
    hidden = _hide(text)
    if hidden.startswith("[") and hidden.endswith("]"):
        hidden = hidden[1:-1].strip()
    if hidden in ("-", ""):
        return []
    # An arrow at the end of a line is one separator, not two.
    hidden = re.sub(r"(?<=[>→,;|]) *\n|\n *(?=[-=]?>|→)", "", hidden)
    return [_stage(part.strip(), text, notation) for part in _STEP.sub(_keep_brackets, hidden).split("\0")]


def selector(text: str) -> dict[str, list[str]]:
    """`tier=edge|metro; area=west`."""
    found: dict[str, list[str]] = {}
    for key, sign, value in _settings(_hide(text), "tier=edge|cloud"):
        if key.lower() not in LABELS:
            raise ValueError(unknown("label", key, LABELS))
        if sign == "!=":
            raise ValueError("write = here; what to keep away from goes under `avoid`")
        found.setdefault(key.lower(), []).extend(_values(value))
    return found


def values(text: str) -> list[str]:
    """`edge|metro`, or with commas or semicolons."""
    return _values(_hide(text))


def risks(text: str) -> list[str]:
    """As `values`. Routers list the numbers of shared-risk groups with spaces between them."""
    return text.split() if re.fullmatch(r"[0-9\s]+", text) else values(text)


def amounts(text: str, notation: Notation, *, prices: bool = False) -> dict[str, float]:
    """`cpu=4; memory=8 GiB`."""
    found: dict[str, float] = {}
    for key, sign, value in _settings(_hide(text), "cpu=4; memory=8"):
        name = RESOURCE_NAMES.get(key.lower(), key)
        if sign == "!=" or name in found:
            raise ValueError(f"expected one amount of {shorten(name)}, like {name}=4")
        found[name] = notation.number(value, None if prices else RESOURCE_UNITS.get(name))
    return found


def _hide(text: str) -> str:
    if len(text) > 32_767:
        raise ValueError("the text is over the limit of 32,767 characters")
    return _QUOTED.sub(lambda match: match[1].translate(_HIDE), re.sub(r"[ \t]+", " ", text)).strip()


def _keep_brackets(match: re.Match[str]) -> str:
    return match[1] or "\0"


def _stage(part: str, whole: str, notation: Notation) -> Any:
    if not (match := _STAGE.fullmatch(part)):
        fault = f"cannot read the stage {shorten(part.translate(_SHOW))}" if part else "a stage is blank"
        raise ValueError(f"{fault} in {shorten(whole)}; write it like firewall > detector[tier=cloud]")
    stage: dict[str, Any] = {"function": match[1].strip().translate(_SHOW)}
    settings = _MAX_DELAY.sub("max_delay", match[2] or match[3] or "")
    for key, sign, value in _settings(settings, "tier=cloud, or quotes round a name"):
        word = key.lower()
        if word in LABELS:
            rule = stage.setdefault("avoid" if sign == "!=" else "only", {})
            rule.setdefault(word, []).extend(_values(value))
        elif sign == "!=":
            raise ValueError(f"!= goes only with {', '.join(LABELS)}, not {shorten(key)}")
        elif word == "scale":
            stage["scale"] = notation.number(value)
        elif word == "max_delay":
            stage["max_delay"] = notation.number(value, DELAY_UNITS)
        elif word in RESOURCE_NAMES or word.startswith("demand."):
            name = RESOURCE_NAMES.get(word) or key.partition(".")[2]
            stage.setdefault("demand", {})[name] = notation.number(value, RESOURCE_UNITS.get(name))
        else:
            raise ValueError(
                unknown("setting", key, (*LABELS, "scale", "max_delay", *RESOURCES, "demand.NAME"))
            )
    return stage if len(stage) > 1 else stage["function"]


def _settings(hidden: str, example: str) -> list[tuple[str, str, str]]:
    found = []
    for part in _NEXT_SETTING.split(hidden.removeprefix("{").removesuffix("}")):
        if part := part.strip(" ,"):
            if not (match := _SETTING.fullmatch(part)):
                given = shorten(part.translate(_SHOW))
                raise ValueError(f"expected NAME=VALUE, like {example}, not {given}")
            found.append((match[1].strip().translate(_SHOW), match[2], match[3].strip()))
    return found


def _values(hidden: str) -> list[str]:
    parts = [part.strip() for part in re.split(r"[|,;\n]", hidden.removeprefix("[").removesuffix("]"))]
    if not all(parts):
        raise ValueError(f"a value is blank in {shorten(hidden.translate(_SHOW))}")
    return [part.translate(_SHOW) for part in parts]
