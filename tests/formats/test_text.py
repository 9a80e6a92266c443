import os

import pytest

from chainplan.formats import load, text
from chainplan.model import InputError

SAMPLES = {
    "s.yaml": "# sites\nnodes:\n  - id: a\n    name: Zürich\n",
    "s.json": '{"nodes":\n[{"id": "a", "name": "Zürich"}]}\n',
    "s.gml": 'graph [\nnode [ id "a" label "Zürich" ]\n]\n',
    "s.graphml": '<?xml version="1.0" encoding="UTF-8"?>\n<graphml><graph>\n'
    '<node id="a"><data key="label">Zürich</data></node></graph></graphml>\n',
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_reads_alike_whatever_the_mark_line_ends_or_file_name(write, name, codec):
    for mark, end in [("", "\n"), ("\ufeff", "\r\n"), ("", "\r")]:
        content = (mark + SAMPLES[name].replace("\n", end)).encode(codec)
        assert load(write(name, content)).nodes[0].name == "Zürich"
        assert load(write("unmarked.txt", content)).nodes[0].name == "Zürich"


@pytest.mark.parametrize("name", SAMPLES)
def test_a_code_page_must_be_named(write, name):
    write(name, SAMPLES[name].encode("cp1252"))
    with pytest.raises(InputError, match=r"line \d: byte 0xfc is not valid UTF-8.*--encoding"):
        load(name)
    assert load(name, encoding="cp1252").nodes[0].name == "Zürich"


def test_what_a_file_marks_or_declares_is_believed(write):
    declared = SAMPLES["s.graphml"].replace("UTF-8", "ISO-8859-1").encode("latin-1")
    assert load(write("s.graphml", declared)).nodes[0].name == "Zürich"
    assert (
        load(write("s.yaml", SAMPLES["s.yaml"].encode("utf-16")), encoding="cp1252").nodes[0].name == "Zürich"
    )


def test_naming_a_code_page_does_not_garble_a_utf8_file(write):
    assert load(write("s.yaml", SAMPLES["s.yaml"]), encoding="cp1252").nodes[0].name == "Zürich"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf \r\n", "the file is empty"),
        (b"# nothing\n", "the file is empty"),
        (b"nodes:\n\0\0\0", "line 2: it holds a zero byte"),
        (b"\x1f\x8b\x08", "compressed"),
        ("nodes".encode("utf-16")[:-1], "not valid UTF-16"),
    ],
)
def test_what_is_not_text_is_refused(write, content, cause):
    with pytest.raises(InputError, match=f"^s.yaml: .*{cause}"):
        load(write("s.yaml", content))


@pytest.mark.parametrize("encoding", ["klingon", "hex", "undefined"])
def test_an_unknown_encoding_is_refused(write, encoding):
    with pytest.raises(InputError, match="unknown encoding"):
        load(write("s.yaml", SAMPLES["s.yaml"]), encoding=encoding)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("scenaro.yaml", "no such file; did you mean 'scenario.yaml'"),
        ("scenario", "no such file or topology; did you mean 'scenario.yaml'"),
        (".", "it is a folder"),
        ("scenario.yaml/a.yaml", "cannot read it"),
        ("a\0.yaml", "cannot read it"),
        ("a" * 5000, "no such file"),
        ("nodes:\n- id: a", "expected the name of a file"),
        ("", "expected the name of a file"),
        (3, "not int"),
    ],
    ids=range(9),
)
def test_what_is_not_a_file_is_refused(write, source, cause):
    write("scenario.yaml", "")
    with pytest.raises(InputError, match=cause):
        load(source)


def test_a_file_over_the_limit_is_refused_unread(write):
    os.truncate(write("s.yaml", ""), text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 1 GiB"):
        load("s.yaml")


def test_input_that_outgrows_memory_is_refused():
    with pytest.raises(InputError, match="does not fit in memory"), text.reading("/dev/stdin"):
        bytes(2**62)


@pytest.mark.parametrize("limit", [10, 1000])
def test_a_pipe_is_read_up_to_the_limit(monkeypatch, limit):
    monkeypatch.setattr(text, "MAX_BYTES", limit)
    reader, writer = os.pipe()
    os.write(writer, SAMPLES["s.yaml"].encode())
    os.close(writer)
    if limit == 10:
        with pytest.raises(InputError, match="over the limit"):
            load(f"/dev/fd/{reader}")
    else:
        assert load(f"/dev/fd/{reader}").nodes[0].name == "Zürich"
    os.close(reader)
