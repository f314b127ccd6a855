import pytest
from asyncua import Server, ua

from metropace.config.links import LOOPBACK
from metropace.simulators.servers.opcua_core import create_server
from metropace.studies.bench.loopback import free_port

ATTRIBUTES = ("BrowseName", "NodeClass")  # not IsAbstract: asyncua sets it even on Organizes


def describe(space, node):
    names = ATTRIBUTES
    if space.read_attribute_value(node, ua.AttributeIds.NodeClass).Value.Value == ua.NodeClass.Variable:
        names += ("DataType", "ValueRank")
    return [space.read_attribute_value(node, ua.AttributeIds[name]).Value.Value for name in names]


def targets(space, node):
    return {(link.ReferenceTypeId, link.NodeId) for link in space[node].references if link.IsForward}


@pytest.mark.slow
async def test_the_small_address_space_is_a_part_of_the_standard_one():
    standard = Server()
    await standard.init()
    whole = standard.iserver.aspace
    part = (await create_server("core", LOOPBACK, free_port())).iserver.aspace

    assert ua.NodeId(ua.ObjectIds.Server_NamespaceArray) in part
    for node in part.keys():  # noqa: SIM118
        assert describe(part, node) == describe(whole, node), ua.ObjectIdNames[node.Identifier]
        assert targets(part, node) <= targets(whole, node), node
