import json
from contextlib import suppress
from dataclasses import replace
from itertools import count
from random import Random

import pytest

from chainplan.domains.messages import Ask, Commit, Hold, Part, Release, Survey, Trial, encode
from chainplan.domains.orchestrator import TakenError
from chainplan.model import InputError
from tests.domains.federation import EXAMPLE, Crash, DiskError, Federation, far

PROVIDERS = ("metro", "carrier", "cloud")
FAR = {("metro", "far")}


def kill_at(federation, victim, step):
    steps = count()
    federation.on_step = lambda *_: next(steps) == step and federation.dead.add(victim)


def fates(federation, **by_kind):
    """What becomes of each kind of message to the cloud."""
    federation.fate = lambda _, sent: (
        by_kind.get(sent.kind, "deliver") if sent.recipient == "cloud" else "deliver"
    )


def test_a_chain_is_booked_by_each_provider_and_a_border_link_by_that_of_its_source():
    federation = Federation()
    assert federation["metro"].admit(far()).new
    assert federation.placed() == FAR
    links = {
        name: [p.link for p in federation.journals[name].shares()[0].parts if p.link] for name in PROVIDERS
    }
    assert links == {
        "metro": ["metro-north-carrier-west"],
        "carrier": ["carrier-west-cloud-gate"],
        "cloud": [],
    }


def test_any_provider_can_be_the_ingress():
    federation = Federation()
    quotes = [federation[name].quote(far()) for name in PROVIDERS]
    assert quotes[0] and quotes[0] == quotes[1] == quotes[2]
    assert federation.placed() == set()


def test_a_retry_books_nothing_twice_and_another_body_is_refused():
    federation = Federation()
    first, second = federation["metro"].admit(far()), federation["metro"].admit(far())
    assert (first.new, second.new, first.chain) == (True, False, second.chain)
    with pytest.raises(TakenError):
        federation["metro"].admit(far(rate=11))
    assert federation.placed() == FAR


@pytest.mark.parametrize("victim", PROVIDERS)
@pytest.mark.parametrize("method", ["quoted", "dfsc"])
def test_a_kill_at_any_step_leaves_a_chain_everywhere_or_nowhere(victim, method):
    outcomes = set()
    for step in count():
        federation = Federation(method=method)
        kill_at(federation, victim, step)
        acknowledged = False
        with suppress(Crash):
            acknowledged = bool(federation["metro"].admit(far()))
        if not federation.dead:
            break
        federation.heal()
        outcomes.add((acknowledged, federation.placed() == FAR))
    assert step > 20
    assert (True, False) not in outcomes, "an acknowledged chain was lost"
    assert (False, False) in outcomes
    # An ingress that dies after its decision finishes the commit, though the client never heard.
    assert ((False, True) in outcomes) == (victim == "metro")


@pytest.mark.parametrize("victim", PROVIDERS)
def test_a_kill_at_any_step_of_a_release_frees_all_or_nothing(victim):
    for step in count():
        federation = Federation()
        federation["metro"].admit(far())
        federation["metro"].admit(far("kept"))
        kill_at(federation, victim, step)
        with suppress(Crash):
            federation["metro"].release("far")
        if not federation.dead:
            break
        federation.heal()
        undecided = victim == "metro" and step == 0
        assert federation.placed() == {("metro", "kept")} | (FAR if undecided else set())
    assert step > 10


def test_a_hold_that_lapses_while_its_commit_is_in_flight_undoes_the_others():
    federation = Federation()

    def lapse(provider, what, when):
        federation.now += 16 * ((provider, what, when) == ("cloud", "commit", "before"))

    federation.on_step = lapse
    assert federation["metro"].admit(far()).code == "unavailable"
    assert any(sent.kind == "commit" and sent.recipient == "carrier" for _, sent in federation.sent)
    assert federation.placed() == set()


def test_a_hold_keeps_its_room_until_it_lapses():
    federation = Federation()
    whole = far(chain=[{"function": "classifier", "demand": {"cpu": 256}}])
    trial = federation["metro"].quote(whole).trials["cloud"]
    assert federation["cloud"].participant.handle("metro", Hold("t", "far", trial)).ticket
    federation.now = 14.9
    assert federation["carrier"].quote(whole).code == "capacity"
    federation.now = 15
    assert federation["carrier"].quote(whole)


def test_a_hold_and_a_commit_that_arrive_after_the_release_book_nothing():
    federation = Federation()
    federation["metro"].admit(far())
    federation["metro"].release("far")
    for kind in ("hold", "commit"):
        late = [(sender, sent) for sender, sent in federation.sent if sent.kind == kind]
        answers = [json.loads(federation.deliver(*each)) for each in late]
    assert answers == [{"ok": False}] * 2
    federation.heal()
    assert federation.placed() == set()


def test_a_late_release_does_not_touch_a_later_chain_of_the_same_id():
    federation = Federation()
    federation["metro"].admit(far())
    federation["metro"].release("far")
    earlier = list(federation.sent)
    federation["metro"].admit(far())
    for each in earlier:
        federation.deliver(*each)
    federation.heal()
    assert federation.placed() == FAR


def test_a_provider_can_commit_and_release_only_what_it_reserved():
    federation = Federation()
    chain, _ = federation["metro"].admit(far())
    cloud = federation["cloud"].participant
    assert not cloud.handle("carrier", Commit(chain.transaction, chain.tickets["cloud"])).ok
    cloud.handle("carrier", Release(chain.transaction))
    assert federation["carrier"].release("far") is None
    assert federation.placed() == FAR


@pytest.mark.parametrize("kind", ["survey", "ask", "hold", "commit"])
@pytest.mark.parametrize("fate", ["drop", "drop answer", b"<html>", b'{"offers":[],"ends":["x"]}'])
def test_a_silent_provider_is_routed_around_or_named(kind, fate):
    federation = Federation()
    fates(federation, **{kind: fate})
    chain, _ = federation["metro"].admit(EXAMPLE.requests[0])
    assert {step.provider for step in chain.steps} == {"metro", "carrier"}
    rejection = federation["metro"].admit(far(chain=["firewall"]))
    assert (rejection.code, rejection.reason.split()[0]) == ("unavailable", "cloud")
    assert federation.now <= 2 * 2, "one timeout for each request"
    federation.heal()
    assert federation.placed() == {("metro", "survey")}


def test_slow_answers_end_in_a_rejection_in_bounded_time():
    federation = Federation()

    def crawl(provider, what, when):
        federation.now += 1.9

    federation.on_step = crawl
    assert federation["metro"].quote(EXAMPLE.requests[1]).reason == "no route was settled within 10 s"


def test_a_release_waits_for_a_dead_provider_and_frees_the_id_at_once():
    federation = Federation()
    federation["metro"].admit(far())
    federation.dead.add("cloud")
    federation["metro"].release("far")
    assert federation["metro"].recover() == 1
    assert federation["metro"].admit(far(target="city-hall")).new
    federation.heal()
    assert federation.placed() == FAR
    assert federation.journals["cloud"].shares() == []


def test_a_provider_that_has_left_does_not_block_the_release_of_the_rest():
    federation = Federation()
    chain, _ = federation["metro"].admit(far())
    federation.journals["metro"].save_chain(replace(chain, tickets={"gone": "ticket", **chain.tickets}))
    federation["metro"].release("far")
    assert federation["metro"].recover() == 1
    assert [each.tickets for each in federation.journals["metro"].unfinished()] == [{"gone": "ticket"}]
    assert not any(journal.shares() for journal in federation.journals.values())


def test_a_hold_that_cannot_be_booked_names_nothing_private(monkeypatch):
    federation = Federation()
    trial = Trial(
        far(chain=[{"function": "classifier", "demand": {"cpu": 32}}]),
        (Part("carrier-west", "carrier-west", 0, 1),),
    )
    carrier = federation["carrier"]
    fitted = carrier.domain.fit(trial)
    monkeypatch.setattr(carrier.domain, "fit", lambda trial: fitted)
    answers = [carrier.answer("metro", "hold", encode(Hold(name, "far", trial))) for name in "ab"]
    assert b"ticket" in answers[0] and json.loads(answers[1]) == {"lacks": "hosts"}


def test_a_quote_that_has_gone_stale_is_not_paid_for_blindly():
    federation = Federation()
    request = far(target="city-hall", chain=["classifier"], rate=1)
    stale = federation["metro"].quote(request)
    federation["cloud"].admit(far("all", chain=[{"function": "classifier", "demand": {"cpu": 256}}]))
    chain, _ = federation["metro"].admit(request, stale)
    assert "cloud" in stale.trials and "cloud" not in chain.tickets
    assert len(federation.placed()) == 2


def test_a_network_that_cannot_carry_its_ledger_is_refused():
    federation = Federation()
    federation["metro"].admit(far())
    private = federation.privates["cloud"]
    nodes = (private.nodes[0], replace(private.nodes[1], capacity={"cpu": 8}))
    federation.privates["cloud"] = replace(private, nodes=nodes)
    with pytest.raises(InputError, match=r"chain 'far' of 'metro'.*16 cpu at gpu-hall"):
        federation.restart("cloud")


@pytest.mark.parametrize(
    "message",
    [
        Ask(far(), (Part("exchange", "carrier-east", 0, 1),)),
        Ask(far(), (Part("carrier-west", "exchang", 0, 1),)),
        Ask(far(), (Part("carrier-west", "carrier-east", 1, 0),)),
        Ask(far(), (Part("carrier-west", "carrier-east", 0, 3),)),
        Ask(far(), (Part(None, "carrier-east", 0, 0),)),
        Trial(far(), (Part("metro-north", "carrier-west", 0, 0, "metro-north-carrier-west"),)),
        Trial(far(), (Part("carrier-west", "carrier-east", 0, 0),), (1, 2)),
        Survey(far(chain=["nonesuch"]), "bounds"),
    ],
)
def test_a_senseless_message_is_refused_without_naming_anything_private(message):
    with pytest.raises(InputError) as caught:
        Federation()["carrier"].answer("metro", type(message).__name__.lower(), encode(message))
    assert "exchange" not in str(caught.value)


@pytest.mark.parametrize("seed", range(25))
def test_chaos_leaks_nothing_and_loses_nothing(seed):
    """Kills, failing disks, lapsing holds, and messages that are dropped, repeated and delivered late."""
    dice = Random(seed)
    federation = Federation(method=("quoted", "quoted", "dfsc", "sfco-amd")[seed % 4])
    busy = set()

    def trouble(provider, what, when):
        roll = dice.random()
        if roll < 0.004:
            federation.dead.add(dice.choice(PROVIDERS))
        elif roll < 0.008:
            federation.now += 20
        elif roll < 0.03 and what.startswith(("save", "drop")):
            raise DiskError
        elif roll < 0.1 and not busy and not what.startswith(("save", "drop")):
            busy.add(1)
            federation.deliver(*dice.choice(federation.sent[-30:]))
            busy.clear()

    federation.on_step = trouble
    federation.fate = lambda *_: dice.choices(["deliver", "repeat", "drop", "drop answer"], [30, 6, 1, 1])[0]
    certain, admitted = {}, 0
    for _ in range(60):
        ingress, name = key = dice.choice(PROVIDERS), f"r{dice.randrange(3)}"
        with suppress(Crash, DiskError):
            if dice.random() < 0.6:
                # Until the answer comes, only a chain that was already acknowledged is certain.
                certain[key] = certain.get(key) or None
                answer = bool(federation[ingress].admit(far(name, rate=150)))
                assert answer or not certain[key]
                certain[key], admitted = answer, admitted + answer
            else:
                certain[key] = None
                federation[ingress].release(name)
                certain[key] = False
            federation[dice.choice(PROVIDERS)].recover()
        for name in sorted(federation.dead):
            federation.restart(name)
    federation.heal()
    for each in dice.sample(federation.sent, len(federation.sent)):
        if each[1].kind in ("hold", "commit", "release"):
            federation.deliver(*each)
    federation.heal()
    placed = federation.placed()
    assert admitted
    assert {key: key in placed for key, known in certain.items() if known is not None} == {
        key: known for key, known in certain.items() if known is not None
    }
    for ingress, name in placed:
        federation[ingress].release(name)
    assert federation.placed() == set()
    for member in federation.members.values():
        for residual in (member.domain.inside, member.domain.border):
            assert not residual.state.used["total"].any() and not residual.state.carried["total"].any()
