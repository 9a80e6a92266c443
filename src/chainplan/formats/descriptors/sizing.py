"""A function's demand: the sum of its VDUs, in the chosen flavour and at the chosen level."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from chainplan.formats.descriptors.catalogue import Member, Size, Unit, Vnfd
from chainplan.formats.descriptors.parts import Part
from chainplan.formats.options import ImportOptions
from chainplan.model import InputError
from chainplan.model.errors import shorten, unknown
from chainplan.model.values import by_resource


class Choices:
    """The values of --flavour or --level: NAME for all that offer it, or OWNER=NAME for one."""

    def __init__(self, kind: str, given: Sequence[str], notices: list[str]) -> None:
        self._kind = kind
        self._given = [(owner.strip(), name.strip()) for owner, _, name in (g.rpartition("=") for g in given)]
        self._unused = dict.fromkeys(self._given)
        self._owners: set[str] = set()
        self._offered: set[str] = set()
        self._notices = notices

    def pick(
        self, owners: Sequence[str], offered: Collection[str], default: str | None, part: Part
    ) -> str | None:
        """The user's choice, or the descriptors' default, or the first."""
        self._owners.update(owners)
        self._offered.update(name for name in offered if name)
        fitting = [(o, name) for o, name in self._given if (o in owners if o else name in offered)]
        for each in fitting:
            self._unused.pop(each, None)
        if fitting:
            name = max(reversed(fitting), key=lambda each: bool(each[0]))[1]
            if name not in offered:
                raise InputError(
                    f"{owners[0]}: {unknown(self._kind, name, offered)}", place=f"--{self._kind}"
                )
            return name
        if default is not None and default not in offered and any(offered):
            raise part.error(unknown(self._kind, default, offered))
        first = default if default in offered else next(iter(offered), None)
        if len(offered) > 1:
            self._notices.append(
                f"took the {'default' if default else 'first'} {self._kind} of {owners[0]}, {first}; "
                f"--{self._kind} chooses from {', '.join(offered)}"
            )
        return first

    def refuse_unused(self) -> None:
        for owner, name in self._unused:
            kind, given, known = (
                ("function", owner, self._owners) if owner else (self._kind, name, self._offered)
            )
            raise InputError(unknown(kind, given, sorted(known)), place=f"--{self._kind}")


class Sizer:
    def __init__(self, options: ImportOptions, notices: list[str]) -> None:
        self.flavours = Choices("flavour", options.flavours, notices)
        self.levels = Choices("level", options.levels, notices)
        self._sizes = {name: by_resource(size) for name, size in (options.sizes or {}).items()}
        self._sizable: set[str] = set()

    def function(self, name: str, vnfd: Vnfd, member: Member, copies: int) -> dict[str, Any]:
        """A function as a scenario spells it, less its id."""
        owners = (name, *vnfd.names)
        chosen = self.flavours.pick(
            owners, vnfd.flavours, member.flavour or vnfd.default_flavour, member.part
        )
        flavour = vnfd.flavours[chosen or ""]
        level = self.levels.pick(owners, flavour.levels, member.level or flavour.default_level, member.part)
        counts = flavour.counts | flavour.levels.get(level or "", {})
        running = [unit for unit in flavour.units if counts[unit.name]]
        self._sizable.update(
            owners, (each for u in flavour.units for each in (u.name, u.cloud_flavor) if each)
        )
        demand: Counter[str] = Counter()
        if stated := [self._sizes[each] for each in owners if each in self._sizes]:
            demand.update(stated[0])
        elif not flavour.units:
            raise vnfd.part.error(f"{shorten(name)} has no VDU, and so no size; pass {_option(name)}")
        else:
            for unit in running:
                demand.update({key: counts[unit.name] * each for key, each in self._size(unit, name).items()})
        function: dict[str, Any] = {
            "demand": {key: round(copies * each, 12) for key, each in demand.items() if each}
        }
        images = {unit.images for unit in running}
        if len(images) == 1 and len(only := images.pop()) == 1:
            function["image"] = only[0]
        return function

    def refuse_unused(self) -> None:
        self.flavours.refuse_unused()
        self.levels.refuse_unused()
        for name in self._sizes:
            if name not in self._sizable:
                raise InputError(
                    unknown("function, VDU or flavor", name, sorted(self._sizable)), place="--size"
                )

    def _size(self, unit: Unit, function: str) -> Size:
        given = {**self._sizes.get(unit.cloud_flavor or "", {}), **self._sizes.get(unit.name, {})}
        size = unit.size | given
        if not given and (lacking := [name for name in ("cpu", "memory") if name not in size]):
            why = f", only the flavor {shorten(unit.cloud_flavor)}" if unit.cloud_flavor else ""
            raise unit.part.error(
                f"{shorten(unit.name)} of {shorten(function)} gives no {' or '.join(lacking)}{why}; "
                f"pass {_option(unit.cloud_flavor or unit.name)}"
            )
        return size


def _option(name: str) -> str:
    return f"--size {name}:cpu=CORES,memory=GB"
