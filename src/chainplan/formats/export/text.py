"""Names and YAML that any id can safely become, and folders of generated files."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import yaml

from chainplan.model import InputError, Plan, Request, open_atomic
from chainplan.model.errors import shorten, unknown
from chainplan.model.wording import counted

_Named = TypeVar("_Named")

# Go's YAML reader takes more bare words for booleans and numbers than PyYAML would quote.
_BARE = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)\Z)[a-z][\w./-]*", re.ASCII | re.IGNORECASE)


def digest(*key: object) -> str:
    """Hex digits that depend on the key alone, so a name made of them outlives changes to other ids."""
    return hashlib.sha256(json.dumps(key).encode()).hexdigest()


def slug(text: str, length: int) -> str:
    """Lower-case ASCII letters, digits and inner hyphens that recall the text. May be empty."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c)
    )
    return re.sub("[^a-z0-9]+", "-", letters).strip("-")[:length].rstrip("-")


def file_name(name: str) -> str:
    """A plain id as it is; any other with a digest, so that names differ even where case does not count."""
    if re.fullmatch("[a-z0-9]([a-z0-9_-]{0,38}[a-z0-9])?", name) and "--" not in name:
        return name
    return f"{slug(name, 40) or 'id'}--{digest(name)[:12]}"


def flow_label(request: Request, at: int) -> str:
    """What exports and the side file call a graph's flow: its id, or else its position from 1."""
    return request.flows[at].id or str(at + 1)


def listed(names: Iterable[_Named], spell: Callable[[_Named], str] = shorten) -> str:
    """A few ids for a message."""
    every = list(names)
    return ", ".join(map(spell, every[:5])) + (f" and {len(every) - 5} more" if len(every) > 5 else "")


def purchases(plan: Plan) -> str:
    """Such as "2 units for node ulm". Empty if the plan buys nothing."""
    bought = (each for each in plan.expansions if each.count)
    return listed(bought, lambda each: f"{counted(each.count, 'unit')} for {each.kind} {each.id}")


def require_known(kind: str, given: Iterable[str], known: Iterable[str], option: str) -> None:
    """Refuses an option that names something absent, which would otherwise be ignored."""
    names = dict.fromkeys(known)
    for name in given:
        if name not in names:
            raise InputError(unknown(kind, name, names), place=option)


def header(kind: str) -> str:
    """The comment that marks a file as generated, and so as safe to replace."""
    return f"# Written by chainplan export {kind}. The next export replaces this file.\n"


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def text(self, data: str) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", data, None if _BARE.fullmatch(data) else '"')


_Dumper.add_representer(str, _Dumper.text)


def to_yaml(documents: Iterable[object]) -> str:
    """A YAML stream in which every string stays a string, for any reader."""
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=4096)


def write_folder(folder: Path, files: Mapping[str, str], kind: str) -> None:
    """Writes the files, and deletes those that an earlier export of this kind left and this one lacks.

    A file without the header is somebody's own, and is neither replaced nor deleted.
    """

    def generated(path: Path) -> bool:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return header(kind).strip().encode() in stream.read(200)

    try:
        paths = {folder / name: text for name, text in files.items()}
        for path in paths:
            if path.exists() and not generated(path):
                cause = f"it was not written by 'export {kind}'; move it or choose another folder"
                raise InputError(cause, file=str(path))
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in paths.items():
            path.parent.mkdir(exist_ok=True)
            with open_atomic(path) as stream:
                stream.write(text)
        for pattern in _LAYOUTS[kind]:
            for path in list(folder.glob(pattern)):
                if path not in paths and not path.parent.is_symlink() and generated(path):
                    path.unlink()
                    if path.parent != folder:
                        with suppress(OSError):  # It stays if it holds anything else.
                            path.parent.rmdir()
    except OSError as error:
        raise InputError(f"cannot write it: {error.strerror}", file=str(error.filename or folder)) from error


_LAYOUTS = {
    "kubernetes": ("*/functions.yaml", "*/kustomization.yaml"),
    "osm": ("*.osm.yaml",),
    "routes": ("*.routes.sh",),
}
