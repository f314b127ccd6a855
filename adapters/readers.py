"""Which reader serves each substation protocol, for the daemon and for `probe` alike."""

from metropace.adapters.modbus import substation as modbus
from metropace.adapters.opcua import substation as opcua
from metropace.config.links import Protocol

# Each keeps one substation's feed fresh. IEC 61850 is not here, because one worker reads all of its links.
READERS = {Protocol.MODBUS: modbus.read_substation, Protocol.OPCUA: opcua.read_substation}
