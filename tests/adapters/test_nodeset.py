"""The NodeSet2 file, against asyncua's loader and against what the simulator serves."""

from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

import pytest
from asyncua import Client, Server, ua

from metropace.adapters.opcua.ats_model import NAMESPACE
from metropace.config.links import LOOPBACK
from metropace.simulators.servers.ats import AtsServer
from metropace.studies.bench.loopback import free_port
from support.cli import metropace
from support.links import serving

COMMITTED = Path(__file__).parents[2] / "docs/metropace-ats.NodeSet2.xml"


def test_the_committed_file_is_current(tmp_path):
    assert metropace("export", "nodeset", "--out", tmp_path / "ats.xml").status == 0
    renew = f"run: metropace export nodeset --out docs/{COMMITTED.name}"
    assert (tmp_path / "ats.xml").read_text() == COMMITTED.read_text(), renew


def test_a_place_that_cannot_be_written_is_refused(tmp_path):
    for out, cause in ((tmp_path, "is not a file"), (tmp_path / "absent/ats.xml", "cannot write this file")):
        result = metropace("export", "nodeset", "--out", out)
        assert result.status == 2 and cause in result.err
    assert not any(tmp_path.iterdir())


def members(listed):
    return [(each.Name, each.DataType, each.ValueRank, each.ArrayDimensions or []) for each in listed]


async def facts(node):
    node_class = await node.read_node_class()
    if node_class is ua.NodeClass.DataType:
        definition = await node.read_data_type_definition()
        if isinstance(definition, ua.EnumDefinition):
            return [(field.Name, field.Value) for field in definition.Fields]
        optional = [field.IsOptional for field in definition.Fields]
        kind = (definition.DefaultEncodingId, definition.BaseDataType, definition.StructureType)
        return kind, members(definition.Fields), optional
    if node_class is ua.NodeClass.Variable:
        name = (await node.read_browse_name()).Name
        found = [await node.read_data_type(), await node.get_access_level()]
        if name.endswith("Arguments"):
            # asyncua gives these properties "one or more dimensions", where the file says one.
            return [*found, members(await node.read_value())]
        found.append(await node.read_value_rank())
        if name == "EnumStrings":
            found.append([each.Text for each in await node.read_value()])
        return found
    return None


async def model_of(peer):
    """Every node of the namespace, by its browse path."""
    namespace, model = await peer.get_namespace_index(NAMESPACE), {}

    async def walk(parent, path):
        for each in await parent.get_references(direction=ua.BrowseDirection.Forward):
            if each.NodeId.NamespaceIndex == namespace:
                node, name = peer.get_node(each.NodeId), each.BrowseName.to_string()
                # The simulator leaves the identifiers of the method's two properties to its library.
                identifier = None if name.endswith("Arguments") else each.NodeId.to_string()
                place = (identifier, each.NodeClass, each.ReferenceTypeId, await node.read_type_definition())
                model[*path, name] = (place, await facts(node))
                await walk(node, (*path, name))

    for root in (ua.ObjectIds.ObjectsFolder, ua.ObjectIds.Structure, ua.ObjectIds.Enumeration):
        await walk(peer.get_node(root), (root,))
    return model


@pytest.mark.slow
async def test_an_independent_loader_builds_what_the_simulator_serves():
    fresh = Server()  # it never listens
    await fresh.init()
    # The loader would teach asyncua our types for good, and the adapters expect them undecoded.
    with mock.patch.dict(ua.uatypes.extension_objects_by_typeid):
        imported = await fresh.import_xml(COMMITTED)
    loaded, port = await model_of(fresh), free_port()
    simulator = AtsServer(LOOPBACK, port, datetime.now(UTC), apply=None)
    async with serving(simulator), Client(f"opc.tcp://{LOOPBACK}:{port}", timeout=30) as client:
        served = await model_of(client)
    assert loaded == served
    # Two enumerations with their names, seven structures with their encodings, and seven nodes of Ats.
    assert len(served) == len(imported) == 2 * 2 + 7 * 2 + 7
