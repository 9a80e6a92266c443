"""XML to a light tree that keeps line numbers and drops namespaces."""

from dataclasses import dataclass, field
from xml.parsers import expat

from chainplan.formats.limits import MAX_DEPTH, TOO_DEEP
from chainplan.model import InputError

_CUT_SHORT = {
    expat.errors.codes[message]
    for message in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}


@dataclass(slots=True)
class Element:
    """An element, with the text that stands directly in it."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["Element"]:
        """The children with this tag."""
        return [child for child in self.children if child.tag == tag]


def read_xml(text: str, file: str) -> Element:
    """The root element. A file may declare no entities, and nothing that it refers to is fetched."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    top = Element("", {}, 0)
    stack: list[tuple[Element, list[str]]] = [(top, [])]
    # XML allows nothing before its declaration, but pasted files often begin with a blank line.
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def refuse(cause: str) -> InputError:
        return InputError(cause, file=file, place=f"line {parser.CurrentLineNumber + skipped}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_DEPTH:
            raise refuse(TOO_DEEP)
        element = Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped)
        stack[-1][0].children.append(element)
        stack.append((element, []))

    def end(tag: str) -> None:
        element, pieces = stack.pop()
        element.text = "".join(pieces).strip()

    def doctype(name: str, system: str | None, public: str | None, declares: bool) -> None:
        if declares:
            raise refuse("a DOCTYPE may not declare entities or anything else; write their text out")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda piece: stack[-1][1].append(piece)
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        hint = "; is the file cut short?" if error.code in _CUT_SHORT else ""
        cause = f"not valid XML: {expat.ErrorString(error.code)}{hint}"
        place = f"line {error.lineno + skipped}, column {error.offset + 1}"
        raise InputError(cause, file=file, place=place) from None
    return top.children[0]
