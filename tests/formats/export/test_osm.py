import pytest
import yaml

from chainplan.formats.export import osm
from chainplan.model import InputError
from tests.formats.export.cases import AWKWARD, awkward, diamond, models, services, tangle


def configs(case, **options):
    return osm.configs(*models(*case), **{"accounts": {}, "indexes": {}, **options})


def members(text):
    return [(each["member-vnf-index"], each["vim_account"]) for each in yaml.safe_load(text)["vnf"]]


def test_the_index_is_the_functions_id_unless_mapped(caplog):
    text = osm.stream(configs(tangle(), only="back", indexes={"ids": "2"}, accounts={"c": "cloud"}))
    assert members(text) == [("fw", "cloud"), ("2", "a")]
    assert "shares 'fw'" in caplog.text


def test_a_member_passed_twice_is_listed_once():
    assert members(osm.stream(configs(tangle(), only="twice"))) == [("fw", "c"), ("ids", "c")]


def test_by_position_gives_strings_and_skips_empty_chains():
    files = osm.files(configs(tangle(), by_position=True))
    assert list(files) == ["back.osm.yaml", "sharer.osm.yaml", "twice.osm.yaml", "loop.osm.yaml"]
    assert members(files["loop.osm.yaml"]) == [("1", "a"), ("2", "b")]


def test_a_backup_on_other_hosts_is_a_second_service(caplog):
    files = osm.files(configs(diamond()))
    assert {name: members(text) for name, text in files.items() if "bank" in name} == {
        "bank.osm.yaml": [("fw", "top"), ("ids", "top")],
        "bank.backup.osm.yaml": [("fw", "low"), ("ids", "low")],
    }
    assert members(osm.stream(configs(diamond(), only="shop", backup=True))) == [("fw", "low")]
    assert "standby" not in caplog.text and "leave a stage on its host" not in caplog.text
    assert members(osm.stream(configs(diamond(), only="shop"))) == [("fw", "mid")]
    assert "--backup exports those" in caplog.text
    with pytest.raises(InputError, match="no backup on other hosts for 'web'"):
        configs(diamond(), only="web", backup=True)
    with pytest.raises(InputError, match="needs --request"):
        configs(diamond(), backup=True)


def test_a_member_that_both_services_would_start_gets_a_notice(caplog):
    scenario, plan = diamond()
    plan["placements"][0]["backup"]["hosts"] = ["low", "top"]
    configs((scenario, plan))
    assert "backups of 'bank' leave a stage on its host" in caplog.text


def test_awkward_ids_stay_text():
    files = osm.files(configs(awkward(), by_position=True))
    assert [members(text) for text in files.values()] == [[("1", name)] for name in AWKWARD]
    assert len({name.lower() for name in files}) == len(AWKWARD)
    assert not any("/" in name for name in files)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'loop' has member 'ids' on both 'a' and 'b'; pass --by-position"),
        ({"only": "back", "indexes": {"fw": "a,b"}}, "OSM refuses 'a,b'"),
        ({"only": "plain"}, "hosts no function"),
        ({"only": "bakc"}, "did you mean 'back'"),
        ({"accounts": {"a": ""}}, "no account"),
        ({"by_position": True, "indexes": {"fw": "1"}}, "either"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        configs(tangle(), **options)


@pytest.mark.parametrize(
    ("options", "indexes"),
    [
        ({}, ["wall", "left", "right", "spare"]),
        ({"indexes": {"left": "7"}}, ["wall", "7", "right", "spare"]),
        ({"by_position": True}, ["1", "2", "3", "4"]),
    ],
)
def test_a_graphs_members_are_its_stages_each_placed_once(options, indexes):
    text = osm.stream(configs(services(), only="campus", **options))
    assert members(text) == list(zip(indexes, "cbba", strict=True))


@pytest.mark.parametrize(
    ("indexes", "message"),
    [
        ({"left": "right"}, "two stages of request 'campus' would both be member 'right'"),
        ({"ids": "1"}, "only graphs use 'ids'.* such as 'left'"),
        ({"lef": "1"}, "did you mean 'left'"),
        ({"left": "a,b"}, "pass --index STAGE=INDEX"),
    ],
)
def test_indexes_that_do_not_suit_a_graph(indexes, message):
    scenario, plan = services()
    del scenario["requests"][0], plan["placements"][0]
    with pytest.raises(InputError, match=message):
        configs((scenario, plan), indexes=indexes)
