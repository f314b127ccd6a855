"""The XML of an SCL file: only the elements that describe servers and bays, each with its line."""

import contextlib
import re
from pathlib import Path
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from metropace.config.files.text import DEEPEST_NESTING, decode_text, read_bytes
from metropace.config.problems import CONTROL_CHARACTER, BadInput, Problem, Problems, Where

LARGEST_SCL_BYTES = 128 << 20
MOST_ELEMENTS = 3_000_000
LONGEST_TEXT = 255  # as in IEC 61850's own strings; a type's text is repeated for each of its instances
_NETWORK_TAGS = {"Communication", "SubNetwork", "ConnectedAP", "Address", "P"}
_SERVER_TAGS = {"IED", "AccessPoint", "Server", "ServerAt", "LDevice"}
_NODE_TAGS = {"LN0", "LN", "DOI", "SDI", "DAI", "Val"}
_REPORT_TAGS = {"DataSet", "FCDA", "ReportControl", "TrgOps", "RptEnabled", "ClientLN"}
_TYPE_TAGS = {"DataTypeTemplates", "LNodeType", "DO", "DOType", "SDO", "DA", "DAType", "BDA"}
_ENUMERATION_TAGS = {"EnumType", "EnumVal"}
_DIAGRAM_TAGS = {"Substation", "VoltageLevel", "Bay", "ConductingEquipment", "LNode"}
_FUNCTION_TAGS = {
    "Function",
    "SubFunction",
    "EqFunction",
    "EqSubFunction",
    "SubEquipment",
}  # these hold LNodes
_KEPT = _NETWORK_TAGS.union(
    _SERVER_TAGS, _NODE_TAGS, _REPORT_TAGS, _TYPE_TAGS, _ENUMERATION_TAGS, _DIAGRAM_TAGS, _FUNCTION_TAGS
)


class Element:
    """An XML element, with the line on which it starts."""

    __slots__ = ("_attributes", "_named", "children", "line", "tag", "text")

    def __init__(self, tag: str = "", attributes: dict[str, str] | None = None, line: int | None = None):
        self.tag = tag
        self.line = line
        self._attributes = attributes or {}
        self.children: list[Element] = []
        self.text = ""
        self._named: dict[str, Element] | None = None

    def __getitem__(self, attribute: str) -> str:
        """Return an attribute's text, which is empty if it is absent."""
        return _shown(self._attributes.get(attribute, ""))

    def flag(self, attribute: str, default: bool = False) -> bool:
        return self[attribute].casefold() in ("true", "1") if self[attribute] else default

    def all(self, *path: str) -> list["Element"]:
        """Return every descendant that these tags lead to."""
        found = [self]
        for tag in path:
            found = [child for each in found for child in each.children if child.tag == tag]
        return found

    def named(self, *path: str) -> "Element":
        """Return the descendant with these names, or else `ABSENT`."""
        if not path:
            return self
        if self._named is None:
            self._named = {child["name"]: child for child in self.children}
        return self._named.get(path[0], ABSENT).named(*path[1:])

    @property
    def value(self) -> str | None:
        """Return the text of its first `Val`."""
        return next((child.text for child in self.children if child.tag == "Val"), None)


ABSENT = Element()


def _shown(text: str) -> str:
    return CONTROL_CHARACTER.sub(" ", text.strip()[:LONGEST_TEXT])


class _Builder(ContentHandler):
    """It builds the tree of the kept elements, within the limits of size and depth."""

    def __init__(self, path: Path, parser: DefusedExpatParser) -> None:
        super().__init__()
        self.root = ABSENT
        self._path = path
        self._parser = parser
        self._open: list[Element] = []  # ABSENT for one that is skipped
        self._prefix = ""  # SCL's own, if the file gives it one; vendors' extensions have others
        self._count = 0

    def refusal(self, cause: str) -> BadInput:
        return BadInput(Problem(Where(self._path, self._parser.getLineNumber()), "", cause))

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self._count += 1
        if self._count > MOST_ELEMENTS:
            raise self.refusal(f"the file has more than {MOST_ELEMENTS} elements")
        if len(self._open) == DEEPEST_NESTING:
            raise self.refusal(f"elements are nested more than {DEEPEST_NESTING} deep")
        prefix, _, tag = name.rpartition(":")
        element = ABSENT
        if not self._open:
            if tag != "SCL":
                raise self.refusal(f"this is not SCL: the root element is <{name[:60]}>")
            self._prefix = prefix
            element = self.root = Element(tag)
        elif self._open[-1] is not ABSENT and tag in _KEPT and prefix == self._prefix:
            element = Element(tag, dict(attrs.items()), self._parser.getLineNumber())
            self._open[-1].children.append(element)
        self._open.append(element)

    def characters(self, content: str) -> None:
        element = self._open[-1]
        if element.tag in ("Val", "P", "EnumVal") and len(element.text) < LONGEST_TEXT:
            element.text = (element.text + content).lstrip()

    def endElement(self, name: str) -> None:
        element = self._open.pop()
        if element.text:
            element.text = _shown(element.text)


def read_xml(path: Path, problems: Problems) -> Element:
    """Return the file's root element. Raises BadInput."""
    data = read_bytes(path, problems, LARGEST_SCL_BYTES)
    text = None if data is None else _as_declared(data) or decode_text(path, data, problems)
    problems.raise_errors()
    parser = DefusedExpatParser(forbid_dtd=True)
    builder = _Builder(path, parser)
    parser.setContentHandler(builder)
    try:
        parser.feed(text or "")
        parser.close()
    except DefusedXmlException:
        cause = "a DOCTYPE is refused: SCL needs none, and its entities could swell or read other files"
        raise builder.refusal(cause) from None
    except SAXParseException as failure:
        cause = failure.getMessage()
        if cause in ("no element found", "unclosed token"):
            cause = "the file ends too early"
        raise BadInput(Problem(Where(path, failure.getLineNumber()), "", f"not valid XML: {cause}")) from None
    return builder.root


def _as_declared(data: bytes) -> str | None:
    """Decode a file as it declares. Return None if it names no encoding, or was saved again in another."""
    declared = re.match(rb"<\?xml[^>]{0,100}encoding\s*=\s*[\"']([\w-]+)", data)
    if declared and not declared[1].lower().startswith((b"utf", b"unicode", b"raw", b"puny", b"idna")):
        with contextlib.suppress(LookupError, ValueError):
            return data.decode(declared[1].decode())
    return None
