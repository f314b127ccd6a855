"""The ATS model as a NodeSet2 file, which OPC UA servers and modelling tools import."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from metropace.adapters.opcua import ats_model
from metropace.adapters.opcua.ats_model import Enumeration, Structure

# Loaders compare these with what they hold. Raise the first two when the model gains a member.
VERSION = "1.0.0"
PUBLISHED = "2026-12-21T00:00:00Z"
_BASE_MODEL = {
    "ModelUri": "http://opcfoundation.org/UA/",
    "Version": "1.04",
    "PublicationDate": "2017-11-22T00:00:00Z",
}
_NODESET_SCHEMA = "http://opcfoundation.org/UA/2011/03/UANodeSet.xsd"
_TYPES_SCHEMA = "http://opcfoundation.org/UA/2008/02/Types.xsd"
_LIST = {"ValueRank": "1", "ArrayDimensions": "0"}  # of any length
_REFERENCES = ("Organizes", "HasComponent", "HasProperty", "HasSubtype", "HasEncoding", "HasTypeDefinition")


def nodeset_xml() -> str:
    root = Element("UANodeSet", {"xmlns": _NODESET_SCHEMA, "xmlns:uax": _TYPES_SCHEMA})
    _nest(root, "NamespaceUris", "Uri").text = ats_model.NAMESPACE
    model = _nest(root, "Models", "Model")
    model.attrib.update(ModelUri=ats_model.NAMESPACE, Version=VERSION, PublicationDate=PUBLISHED)
    SubElement(model, "RequiredModel", _BASE_MODEL)
    aliases = SubElement(root, "Aliases")
    for name in _REFERENCES:
        SubElement(aliases, "Alias", Alias=name).text = _standard(name)
    for enumeration in ats_model.ENUMERATIONS:
        _add_enumeration(root, enumeration)
    for structure in ats_model.STRUCTURES:
        _add_structure(root, structure)
    _add_ats(root)
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _nest(parent: Element, *tags: str) -> Element:
    for tag in tags:
        parent = SubElement(parent, tag)
    return parent


def _standard(name: str) -> str:
    return f"i={getattr(ObjectIds, name)}"


def _own(identifier: int | str) -> str:
    return f"ns=1;{'i' if isinstance(identifier, int) else 's'}={identifier}"


def _type_id(kind: ua.VariantType | Enumeration | Structure) -> str:
    return _standard(kind.name) if isinstance(kind, ua.VariantType) else _own(kind.type_id)


def _node(root: Element, tag: str, identifier: int | str, browse_name: str, definition: str = "") -> Element:
    node = SubElement(root, tag, NodeId=_own(identifier), BrowseName=browse_name)
    SubElement(node, "DisplayName").text = browse_name.removeprefix("1:")
    SubElement(node, "References")
    if definition:
        _refer(node, "HasTypeDefinition", _standard(definition))
    return node


def _refer(node: Element, kind: str, target: str, **direction: str) -> None:
    (references,) = node.findall("References")
    SubElement(references, "Reference", {"ReferenceType": kind, **direction}).text = target


def _join(parent: Element, kind: str, child: Element) -> None:
    """In both directions, since not every loader adds the other."""
    _refer(parent, kind, child.attrib["NodeId"])
    _refer(child, kind, parent.attrib["NodeId"], IsForward="false")
    if kind != "HasEncoding":
        child.set("ParentNodeId", parent.attrib["NodeId"])


def _data_type(root: Element, kind: Enumeration | Structure, base: str) -> tuple[Element, Element]:
    node = _node(root, "UADataType", kind.type_id, f"1:{kind.name}")
    _refer(node, "HasSubtype", _standard(base), IsForward="false")
    return node, SubElement(node, "Definition", Name=f"1:{kind.name}")


def _list_property(root: Element, owner: Element, identifier: str, data_type: str, length: int) -> Element:
    """Gives the element for its value."""
    node = _node(root, "UAVariable", identifier, identifier.rpartition(".")[2], "PropertyType")
    node.attrib.update(DataType=_standard(data_type), ValueRank="1", ArrayDimensions=str(length))
    _join(owner, "HasProperty", node)
    return SubElement(node, "Value")


def _add_enumeration(root: Element, enumeration: Enumeration) -> None:
    node, definition = _data_type(root, enumeration, "Enumeration")
    identifier = f"{enumeration.name}.EnumStrings"
    members = enumeration.members
    value = _list_property(root, node, identifier, "LocalizedText", len(members))
    texts = SubElement(value, "uax:ListOfLocalizedText")
    for number, member in enumerate(members):
        SubElement(definition, "Field", Name=member, Value=str(number))
        _nest(texts, "uax:LocalizedText", "uax:Text").text = member


def _add_structure(root: Element, structure: Structure) -> None:
    node, definition = _data_type(root, structure, "Structure")
    for name, kind, array in structure.fields:
        SubElement(
            definition, "Field", {"Name": name, "DataType": _type_id(kind), **(_LIST if array else {})}
        )
    encoding = _node(root, "UAObject", structure.encoding_id, "Default Binary", "DataTypeEncodingType")
    encoding.set("SymbolicName", "DefaultBinary")
    _join(node, "HasEncoding", encoding)


def _add_ats(root: Element) -> None:
    ats = _node(root, "UAObject", ats_model.ATS, f"1:{ats_model.ATS}", "BaseObjectType")
    _refer(ats, "Organizes", _standard("ObjectsFolder"), IsForward="false")

    def member(tag: str, identifier: str, definition: str = "") -> Element:
        node = _node(root, tag, identifier, f"1:{identifier.rpartition('.')[2]}", definition)
        _join(ats, "HasComponent", node)
        return node

    for identifier, kind in (
        (ats_model.TRAFFIC, ats_model.TRAFFIC_TYPE),
        (ats_model.TIMETABLE, ats_model.TIMETABLE_TYPE),
        (ats_model.SERVICE_DAY_START, ua.VariantType.DateTime),
    ):
        member("UAVariable", identifier, "BaseDataVariableType").set("DataType", _type_id(kind))
    method = member("UAMethod", ats_model.SEND_COMMANDS)
    _add_argument(root, method, "InputArguments", "Commands", ats_model.COMMAND_TYPE)
    _add_argument(root, method, "OutputArguments", "Outcomes", ats_model.OUTCOME_TYPE)


def _add_argument(
    root: Element, method: Element, side: str, name: str, kind: Enumeration | Structure
) -> None:
    value = _list_property(root, method, f"{ats_model.SEND_COMMANDS}.{side}", "Argument", 1)
    wrapper = _nest(value, "uax:ListOfExtensionObject", "uax:ExtensionObject")
    _nest(wrapper, "uax:TypeId", "uax:Identifier").text = _standard("Argument_Encoding_DefaultXml")
    argument = _nest(wrapper, "uax:Body", "uax:Argument")
    _nest(argument, "uax:Name").text = name
    _nest(argument, "uax:DataType", "uax:Identifier").text = _type_id(kind)
    _nest(argument, "uax:ValueRank").text = _LIST["ValueRank"]
    _nest(argument, "uax:ArrayDimensions", "uax:UInt32").text = _LIST["ArrayDimensions"]
