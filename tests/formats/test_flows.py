import gzip
import tracemalloc

import pytest

from chainplan.formats import ImportOptions, import_scenario, load
from chainplan.model import InputError
from tests.support import run

NODES = '{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "functions": [{"id": "fw"}]}'
PREFIXES = "prefix,node\n192.0.2.0/24,a\n192.0.2.128/25,c\n198.51.100.0/24,b\n2001:db8::/32,c\n"
NEW = """firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows
2025-03-03 09:01:40.000,100.000,6,192.0.2.1,1,198.51.100.7,443,9,375000000,1
2025-03-03 09:00:00.000,60.000,6,192.0.2.1,2,198.51.100.7,443,9,125000000,1
2025-03-03 09:02:00.000,0.000,17,192.0.2.200,3,198.51.100.7,53,1,125,1
"""
OLD = """ts,te,td,sa,da,sp,dp,pr,flg,fwd,stos,ipkt,ibyt,opkt,obyt,cl
2025-03-03 09:01:40,2025-03-03 09:03:20,100.000,192.0.2.1,198.51.100.7,1,443,TCP,.AP...,0,0,9,375000000,0,0,    0.000
2025-03-03 09:00:00,2025-03-03 09:01:00,60.000,192.0.2.1,198.51.100.7,2,443,TCP,.AP...,0,0,9,125000000,0,0,    0.000
2025-03-03 09:02:00,2025-03-03 09:02:00,0.000,192.0.2.200,198.51.100.7,3,53,UDP,......,0,0,1,125,0,0,    0.000
Summary
flows,bytes,packets,avg_bps,avg_pps,avg_bpp
3,500000125,19,20000005,0,26315796
"""
FAST = """cnt,af,firstSeen,lastSeen,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes
1,2,1740992500000,1740992600000,6,192.0.2.1,1,198.51.100.7,443,9,375000000
2,2,1740992400000,1740992460000,6,192.0.2.1,2,198.51.100.7,443,9,125000000
3,2,1740992520000,1740992520000,17,192.0.2.200,3,198.51.100.7,53,1,125
"""
# 500 MB over 200 s is 20 Mb/s, and one packet of 125 bytes counts as lasting a second.
EXPECTED = [("a", "b", 20, 0, 4), ("c", "b", 0.001, 2, 1)]


def summary(scenario):
    return [(each.source, each.target, each.rate, each.arrival, each.duration) for each in scenario.requests]


@pytest.fixture
def read(write):
    def read(*texts, prefixes=PREFIXES, **options):
        files = [write(f"flows{at}.csv", text) for at, text in enumerate(texts)]
        files += [write("n.json", NODES), *([write("p.csv", prefixes)] if prefixes else [])]
        scenario, notices = import_scenario(files, ImportOptions(**options))
        return summary(scenario), "\n".join(notices)

    return read


@pytest.mark.parametrize(
    "text",
    [
        NEW,
        OLD,
        FAST,
        gzip.compress(OLD.encode()),
        NEW.encode("utf-16"),
        NEW.replace("375000000", "375000000.0").replace("125000000", '"125,000,000"'),
        NEW.upper().replace(",", ";").replace(".000", ",000").replace("\n", "\r\n\r\n"),
        NEW.replace(",100.000", ",00:01:40.000").replace("375000000", " 375.0 M"),
        NEW.replace(",192.0.2.200", ",::ffff:192.0.2.200") + "Summary: total flows: 3\nTime window: x\n",
    ],
)
def test_every_layout_gives_the_same_requests(read, text):
    assert read(text)[0] == EXPECTED


def test_several_outputs_are_one_trace(read):
    doubled = [("a", "b", 40, 0, 4), ("c", "b", 0.002, 2, 1)]
    assert read(OLD, NEW)[0] == read(OLD + NEW)[0] == read(OLD + OLD.partition("\n")[2])[0] == doubled


def test_slots_pauses_and_grouping_follow_the_options(read):
    assert read(NEW, slot_length="100s")[0] == [("a", "b", 20, 0, 2), ("c", "b", 0.001, 1, 1)]
    assert read(NEW, idle=40)[0] == EXPECTED
    assert read(NEW, idle=39)[0][:2] == [("a", "b", pytest.approx(50 / 3), 0, 1), ("a", "b", 30, 1, 3)]
    neighbours = NEW.replace("192.0.2.1,2", "192.0.2.2,2")
    assert len(read(neighbours)[0]) == 3
    assert read(neighbours, group_by="node")[0] == EXPECTED


def test_bytes_that_came_back_are_a_request_of_their_own(read):
    assert ("b", "c", 0.002, 2, 1) in read(OLD.replace("1,125,0,0", "1,125,1,250"))[0]


def test_every_dropped_record_is_counted(read):
    more = (
        "2025-03-03 08:00:00.000,1,6,203.0.113.9,1,2001:db8::1,1,1,500000125,1\n"
        "2025-03-03 08:00:00.000,1,6,192.0.2.1,1,198.51.100.7,1,0,0,1\n"
        "1970-01-01 01:00:00.000,0,6,192.0.2.1,1,198.51.100.7,1,1,1,1\n"
    )
    requests, notices = read(NEW + more)
    assert requests == EXPECTED
    for said in ("1 record (50.0% of the bytes)", "203.0.113.9", "1 record of no bytes", "1970", "--chain"):
        assert said in notices
    assert ("b", "c", 4000.001, 0, 1) in read(NEW + more, prefixes=PREFIXES + "0.0.0.0/0,b\n")[0]


@pytest.mark.parametrize(
    ("text", "prefixes", "message"),
    [
        (NEW, None, "flows0.csv: flow records need a table with the columns `prefix` and `node`"),
        (NEW, PREFIXES + "10.0.0.1/8,a\n", "p.csv: row 6: .*bits beyond its length"),
        (NEW, PREFIXES + "192.0.2.0/24,b\n", "p.csv: row 6: .* at 'a' in row 2"),
        (NEW, PREFIXES + "10.0.0.0/8,z\n", "p.csv: row 6: unknown node 'z'"),
        (NEW, "prefix,node\n10.0.0.0/8,a\n", "no flows to import; dropped 3 records"),
        (b"\x0c\xa5\x02\x00", PREFIXES, "binary format"),
        (NEW[:-12], PREFIXES, "line 4: .*cut short"),
        (gzip.compress(NEW.encode())[:-12], PREFIXES, "cut short"),
        (NEW.replace("2025-03-03 09:00", "03/03/2025 09:00"), PREFIXES, "line 3: expected a time"),
        (NEW.replace("192.0.2.200", "2001:db..1:5"), PREFIXES, "line 4: expected an IP address.*-6"),
        (NEW.replace("375000000", "3.75E+08"), PREFIXES, "line 2: expected a whole number of bytes"),
        (NEW.replace("60.000", "nan"), PREFIXES, "line 3: expected a duration"),
        (NEW.replace("bytes", "bps"), PREFIXES, "line 1: no column gives the flows' bytes"),
    ],
)
def test_a_fault_names_its_place(read, text, prefixes, message):
    with pytest.raises(InputError, match=message):
        read(text, prefixes=prefixes)


def test_memory_does_not_grow_with_the_records(read):
    read(NEW)
    content = (NEW + NEW.partition("\n")[2].replace(",1\n", f",{'1' * 500}\n") * 2000).encode()
    tracemalloc.start()
    try:
        requests, _ = read(content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert requests[0][2] == 20 * 2001
    assert peak < len(content) / 3


def test_the_command_streams_a_pipe(write):
    files = write("n.json", NODES), write("p.csv", PREFIXES)
    result = run("import", "/dev/stdin", *files, "--chain", "fw", "-o", "s.json", input=OLD * 500)
    assert result.returncode == 0, result.stderr
    first = load("s.json").requests[0]
    assert (first.id, first.rate, first.chain[0].function) == ("192.0.2.1-198.51.100.7", 10_000, "fw")
