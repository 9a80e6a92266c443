"""Orchestrators in one process, with a network and disks that a test can break."""

from collections import defaultdict
from dataclasses import replace

from chainplan.checker import require_valid
from chainplan.domains.domain import Domain
from chainplan.domains.journal import MemoryJournal
from chainplan.domains.local import find_strategy
from chainplan.domains.orchestrator import Orchestrator
from chainplan.domains.routes import stitch
from chainplan.domains.transport import Silence
from chainplan.domains.views import split
from chainplan.formats import load
from chainplan.model import Plan, Request, parse
from tests.support import ROOT

EXAMPLE = load(ROOT / "examples/domains.yaml")


def far(id="far", **more):
    """In the example, a request that takes something of each provider."""
    chain = [{"function": "firewall", "only": {"tier": "isp"}}, "classifier"]
    data = {"id": id, "source": "camera-site", "target": "gpu-hall", "rate": 10, "chain": chain}
    return parse(Request, data | more)


class Crash(BaseException):
    """Unwinds a provider that has been killed."""


class DiskError(Exception):
    pass


class Federation:
    """`on_step` is called with (provider, what, "before" or "after") around each delivery and each write."""

    def __init__(self, scenario=EXAMPLE, method="quoted", **options):
        self.scenario, self.strategy = scenario, find_strategy(method, options)
        self.public, self.privates = split(scenario)
        self.journals = {name: MemoryJournal() for name in self.privates}
        self.now, self.dead, self.sent, self.answers = 0.0, set(), [], []
        self.on_step = lambda provider, what, when: None
        self.fate = lambda sender, envelope: "deliver"
        self.members = {}
        for name in self.privates:
            self.restart(name)

    def __getitem__(self, name):
        return self.members[name]

    def restart(self, name):
        private = self.privates[name]
        domain, disk = Domain(self.public, private, 5000), _Disk(self, name)
        self.members[name] = Orchestrator(
            domain, self.strategy, _Wire(self, name), disk, private.timing, lambda: self.now
        )
        self.dead.discard(name)

    def deliver(self, sender, envelope):
        to, kind, body = envelope
        self.on_step(to, kind, "before")
        try:
            answer = None if to in self.dead else self[to].answer(sender, kind, body)
        except (Crash, DiskError):
            answer = None
        self.on_step(to, kind, "after")
        self.answers.append(answer or b"")
        return Silence("is down") if answer is None or to in self.dead else answer

    def heal(self):
        """Mends everything, recovers, and lets holds lapse."""
        self.on_step = lambda provider, what, when: None
        self.fate = lambda sender, envelope: "deliver"
        for name in sorted(self.dead):
            self.restart(name)
        assert [member.recover() for member in self.members.values()] == [0] * len(self.members)
        self.now += 1000

    def placed(self):
        """The (ingress, id) of each chain, once all are seen to be whole, valid, and all that is booked."""
        shares = defaultdict(dict)
        for name, member in self.members.items():
            booked = [share for share, held in member.participant.shares()]
            assert sorted(booked, key=repr) == sorted(self.journals[name].shares(), key=repr)
            for share in booked:
                shares[share.ingress, share.transaction][name] = share.placements
            parts = len(member.domain.inside.booked) + len(member.domain.border.booked)
            assert parts == sum(len(share.parts) for share in booked)
        requests, placements, found = [], [], set()
        for name, journal in self.journals.items():
            for chain in journal._chains.values():
                assert chain.state == "placed"
                parts = shares.pop((name, chain.transaction))
                assert set(parts) == {step.provider for step in chain.steps}
                assert (name, chain.request.id) not in found
                found.add((name, chain.request.id))
                requests.append(replace(chain.request, id=chain.transaction))
                placements.append(stitch(chain.transaction, chain.steps, parts))
        assert not shares
        require_valid(replace(self.scenario, requests=tuple(requests)), Plan(placements=tuple(placements)))
        return found


class _Wire:
    def __init__(self, federation, sender):
        self.federation, self.sender = federation, sender

    def exchange(self, envelopes, timeout):
        federation, answers = self.federation, []
        for envelope in envelopes:
            if self.sender in federation.dead:
                raise Crash
            federation.sent.append((self.sender, envelope))
            fate = federation.fate(self.sender, envelope)
            if fate == "repeat":
                federation.deliver(self.sender, envelope)
            answer = None if fate == "drop" else federation.deliver(self.sender, envelope)
            answers.append(Silence("did not answer") if fate in ("drop", "drop answer") else answer)
            if isinstance(fate, bytes):
                answers[-1] = fate
        if self.sender in federation.dead:
            raise Crash
        federation.now += timeout * any(isinstance(answer, Silence) for answer in answers)
        return answers


class _Disk:
    def __init__(self, federation, owner):
        self.federation, self.owner = federation, owner

    def __getattr__(self, name):
        call = getattr(self.federation.journals[self.owner], name)

        def write(*arguments):
            self.step(name, "before")
            call(*arguments)
            self.step(name, "after")

        return write if name.startswith(("save", "drop")) else call

    def step(self, name, when):
        self.federation.on_step(self.owner, name, when)
        if self.owner in self.federation.dead:
            raise Crash
