"""How one plan differs from another."""

from dataclasses import replace

from chainplan.model import Change, Cost, Instances, Leg, Plan, Purchase, Rejection
from chainplan.model.difference import as_earlier, difference, since_earlier
from chainplan.model.difference_wording import in_a_line, listings, what_changed
from tests.stress.cases import diamond, legs


def stated(**changes):
    figures = {
        "cost": Cost(27, 0, 4, 0, 0, 23),
        "instances": (Instances("north", "wall", 2), Instances("south", "wall", 1)),
    }
    return replace(diamond()[1], **figures | changes)


def test_each_way_in_which_a_request_can_change():
    before = stated()
    big, small, bank, remote = before.placements
    after = stated(
        placements=(
            replace(big, hosts=("south",), legs=legs("in south", "south out")),
            replace(small, legs=legs("in north", "north in south out")),
            replace(bank, backup=replace(bank.backup, legs=legs("in south", "south out far out"))),
            replace(remote, request="new"),
        )
    )
    found = difference(before, after)
    assert [(each.request, each.kind, each.differs) for each in found.changes] == [
        ("big", "moved", "hosts"),
        ("small", "moved", "route"),
        ("bank", "moved", "backup"),
        ("new", "added", None),
        ("remote", "removed", None),
    ]
    assert [row[1::2] for row in listings(found, after, None)[0].rows[1:3]] == [
        ("moved", "the same hosts, by another route"),
        ("backup", "the same route, with a backup on south"),
    ]
    forced = Change("big", "displaced", ("north",), ("south",))
    changes = difference(before, replace(after, rejected=(Rejection("remote"),), changes=(forced,))).changes
    assert (changes[0].kind, changes[-1].kind) == ("displaced", "lost")
    assert in_a_line(found).endswith("cost stays 27, but the two plans do not place the same requests")


def test_naming_links_or_numbering_instances_changes_nothing_but_a_parallel_link_does():
    def over(link):
        first = stated().placements[0]
        return stated(
            placements=(
                replace(first, legs=(Leg(("in", "north"), link), first.legs[1]), instances=link and (1,)),
            )
        )

    assert in_a_line(difference(over(None), over(("one",)))) == "nothing changes"
    assert difference(over(("other",)), over(("one",))).changes[0].differs == "route"


def test_instances_purchases_and_cost_change_though_no_request_moves():
    after = stated(
        instances=(Instances("north", "wall", 5),),
        expansions=(Purchase("node", "south", 3),),
        cost=Cost(35, 0, 5, 0, 0, 30),
    )
    found = difference(stated(), after)
    assert in_a_line(found) == (
        "no request moves; 3 instances started, 1 stopped; 1 unit more to buy, 1 no longer bought; cost 27 to 35 (+8)"
    )
    assert [each.rows for each in listings(found, after, None)] == [
        [("north", "wall", 2, 5, "start 3"), ("south", "wall", 1, 0, "stop 1")],
        [("link in-south", 1, 0), ("node south", 2, 3)],
        [("run", 4, 5, "+1"), ("expansion", 23, 30, "+7")],
    ]
    assert since_earlier(replace(after, changes=(), earlier=as_earlier(stated()))) == found


def test_what_a_plan_does_not_state_is_not_taken_for_nothing():
    found = difference(diamond()[1], stated())
    assert (found.instances, found.cost, in_a_line(found)) == (None, None, "no request moves")
    assert difference(Plan(placements=()), stated()).instances[0].started == 2
    released = stated(changes=(), previous_cost=30)
    assert what_changed(released) == "since the earlier plan: no request moves; cost 30 to 27 (-3)"
