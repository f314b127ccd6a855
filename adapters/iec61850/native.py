"""libiec61850's C functions, through ctypes.

The wheel's SWIG layer holds the GIL while it waits, and deadlocks when a report arrives during a request.
Importing this module loads the library, so the daemon's own process never does.
"""

import ctypes
from ctypes import POINTER, c_bool, c_char_p, c_float, c_int, c_int64, c_uint8, c_uint16, c_uint32, c_uint64
from ctypes import c_void_p as pointer
from enum import IntEnum
from typing import Any

from metropace.adapters.iec61850.library import MISSING, library_path


class Constraint(IntEnum):
    """The functional constraints under which a substation's values are found."""

    MX = 1
    ST = 0


class MmsType(IntEnum):
    ARRAY = 0
    STRUCTURE = 1
    BOOLEAN = 2
    BIT_STRING = 3
    INTEGER = 4
    UNSIGNED = 5
    FLOAT = 6
    OCTET_STRING = 7
    UTC_TIME = 14
    ACCESS_ERROR = 15


class Validity(IntEnum):
    """The low two bits of a quality."""

    GOOD = 0
    INVALID = 2
    QUESTIONABLE = 3


class Position(IntEnum):
    OFF = 1
    ON = 2
    BAD = 3


class Selector(ctypes.Structure):
    """The selector of the presentation layer or of the session layer."""

    _fields_ = (("size", c_uint8), ("value", c_uint8 * 16))


class TransportSelector(ctypes.Structure):
    _fields_ = (("size", c_uint8), ("value", c_uint8 * 4))


ON_DATA_CHANGE = 1
ON_QUALITY_CHANGE = 2
ON_INTEGRITY = 8
ON_INTERROGATION = 16
# The optional fields of a report.
WITH_SEQUENCE = 1
WITH_TIME = 2
WITH_REASON = 4
WITH_DATA_SET = 8
WITH_OVERFLOW = 32
WITH_ENTRY = 64

ReportHandler = ctypes.CFUNCTYPE(None, pointer, pointer)

_error = POINTER(c_int)

# Each signature is the result, then the arguments. These functions may wait, so they release the GIL.
_BLOCKING: dict[str, tuple[Any, ...]] = {
    "IedConnection_create": (pointer,),
    "IedConnection_destroy": (None, pointer),
    "IedConnection_setConnectTimeout": (None, pointer, c_uint32),
    "IedConnection_setRequestTimeout": (None, pointer, c_uint32),
    "IedConnection_connect": (None, pointer, _error, c_char_p, c_int),
    "IedConnection_getVariableSpecification": (pointer, pointer, _error, c_char_p, c_int),
    "IedConnection_readObject": (pointer, pointer, _error, c_char_p, c_int),
    "IedConnection_getDataSetDirectory": (pointer, pointer, _error, c_char_p, pointer),
    "MmsConnection_readMultipleVariables": (pointer, pointer, _error, c_char_p, pointer),
    "IedConnection_getRCBValues": (pointer, pointer, _error, c_char_p, pointer),
    "IedConnection_setRCBValues": (None, pointer, _error, pointer, c_uint32, c_bool),
    "IedConnection_installReportHandler": (None, pointer, c_char_p, c_char_p, ReportHandler, pointer),
    "IedServer_createWithConfig": (pointer, pointer, pointer, pointer),
    "IedServer_destroy": (None, pointer),
    "IedServer_setLocalIpAddress": (None, pointer, c_char_p),
    "IedServer_start": (None, pointer, c_int),
    "IedServer_isRunning": (c_bool, pointer),
    "IedServer_stop": (None, pointer),
    "IedServer_lockDataModel": (None, pointer),
    "IedServer_unlockDataModel": (None, pointer),
}
# These return at once. Giving up the GIL for each would cost ten times the call beside a busy thread.
_IMMEDIATE: dict[str, tuple[Any, ...]] = {
    "IedClientError_toString": (c_char_p, c_int),
    "IedConnection_getMmsConnection": (pointer, pointer),
    "MmsConnection_getIsoConnectionParameters": (pointer, pointer),
    "IsoConnectionParameters_setRemoteApTitle": (None, pointer, c_char_p, c_int),
    "IsoConnectionParameters_setRemoteAddresses": (None, pointer, Selector, Selector, TransportSelector),
    "LinkedList_create": (pointer,),
    "LinkedList_add": (None, pointer, c_char_p),
    "LinkedList_destroyStatic": (None, pointer),
    "LinkedList_getNext": (pointer, pointer),
    "LinkedList_getData": (c_char_p, pointer),
    "LinkedList_destroy": (None, pointer),
    "MmsVariableSpecification_getType": (c_int, pointer),
    "MmsVariableSpecification_getSize": (c_int, pointer),
    "MmsVariableSpecification_getName": (c_char_p, pointer),
    "MmsVariableSpecification_getChildSpecificationByIndex": (pointer, pointer, c_int),
    "MmsVariableSpecification_destroy": (None, pointer),
    "MmsValue_getType": (c_int, pointer),
    "MmsValue_getArraySize": (c_uint32, pointer),
    "MmsValue_getElement": (pointer, pointer, c_int),
    "MmsValue_getBoolean": (c_bool, pointer),
    "MmsValue_toInt64": (c_int64, pointer),
    "MmsValue_toDouble": (ctypes.c_double, pointer),
    "MmsValue_getUtcTimeInMs": (c_uint64, pointer),
    "MmsValue_newOctetString": (pointer, c_int, c_int),
    "MmsValue_setOctetString": (None, pointer, c_char_p, c_int),
    "MmsValue_getOctetStringSize": (c_uint16, pointer),
    "MmsValue_getOctetStringBuffer": (pointer, pointer),
    "MmsValue_delete": (None, pointer),
    "Quality_fromMmsValue": (c_uint16, pointer),
    "Dbpos_fromMmsValue": (c_int, pointer),
    "ClientReport_getDataSetValues": (pointer, pointer),
    "ClientReport_getEntryId": (pointer, pointer),
    "ClientReport_getReasonForInclusion": (c_int, pointer, c_int),
    "ClientReportControlBlock_getRptId": (c_char_p, pointer),
    "ClientReportControlBlock_getDataSetReference": (c_char_p, pointer),
    "ClientReportControlBlock_getRptEna": (c_bool, pointer),
    "ClientReportControlBlock_getTrgOps": (c_int, pointer),
    "ClientReportControlBlock_getOptFlds": (c_int, pointer),
    "ClientReportControlBlock_hasResvTms": (c_bool, pointer),
    "ClientReportControlBlock_getResvTms": (ctypes.c_int16, pointer),
    "ClientReportControlBlock_setResv": (None, pointer, c_bool),
    "ClientReportControlBlock_setResvTms": (None, pointer, ctypes.c_int16),
    "ClientReportControlBlock_setTrgOps": (None, pointer, c_int),
    "ClientReportControlBlock_setOptFlds": (None, pointer, c_int),
    "ClientReportControlBlock_setEntryId": (None, pointer, pointer),
    "ClientReportControlBlock_setPurgeBuf": (None, pointer, c_bool),
    "ClientReportControlBlock_setRptEna": (None, pointer, c_bool),
    "ClientReportControlBlock_destroy": (None, pointer),
    "IedModel_create": (pointer, c_char_p),
    "IedModel_destroy": (None, pointer),
    "LogicalDevice_create": (pointer, c_char_p, pointer),
    "LogicalNode_create": (pointer, c_char_p, pointer),
    "DataObject_create": (pointer, c_char_p, pointer, c_int),
    "ModelNode_getChild": (pointer, pointer, c_char_p),
    "CDC_ENS_create": (pointer, c_char_p, pointer, c_uint32),
    "CDC_INS_create": (pointer, c_char_p, pointer, c_uint32),
    "CDC_MV_create": (pointer, c_char_p, pointer, c_uint32, c_bool),
    "CDC_BCR_create": (pointer, c_char_p, pointer, c_uint32),
    "CDC_DPC_create": (pointer, c_char_p, pointer, c_uint32, c_uint32),
    "DataSet_create": (pointer, c_char_p, pointer),
    "DataSetEntry_create": (pointer, pointer, c_char_p, c_int, c_char_p),
    "ReportControlBlock_create": (
        pointer,
        c_char_p,
        pointer,
        c_char_p,
        c_bool,
        c_char_p,
        c_uint32,
        c_uint8,
        c_uint8,
        c_uint32,
        c_uint32,
    ),
    "IedServerConfig_create": (pointer,),
    "IedServerConfig_destroy": (None, pointer),
    "IedServerConfig_setMaxMmsConnections": (None, pointer, c_int),
    "IedServerConfig_enableFileService": (None, pointer, c_bool),
    "IedServer_updateFloatAttributeValue": (None, pointer, pointer, c_float),
    "IedServer_updateInt32AttributeValue": (None, pointer, pointer, ctypes.c_int32),
    "IedServer_updateInt64AttributeValue": (None, pointer, pointer, c_int64),
    "IedServer_updateDbposValue": (None, pointer, pointer, c_int),
    "IedServer_updateQuality": (None, pointer, pointer, c_uint16),
    "IedServer_updateUTCTimeAttributeValue": (None, pointer, pointer, c_uint64),
}


class _Library:
    """Only the functions declared above: an undeclared one would have its pointers cut to 32 bits."""

    def __init__(self) -> None:
        self.fault = ""  # why it cannot be used, if it cannot
        if (path := library_path()) is None:
            self.fault = MISSING
            return
        try:
            self._declare(str(path))
        except OSError as failure:
            self.fault = f"IEC 61850 needs the library of pyiec61850-ng, which cannot be loaded: {failure}"

    def _declare(self, path: str) -> None:
        for library, signatures in ((ctypes.CDLL(path), _BLOCKING), (ctypes.PyDLL(path), _IMMEDIATE)):
            for name, (result, *arguments) in signatures.items():
                function = library[name]
                function.restype = result
                function.argtypes = arguments
                setattr(self, name, function)

    def __getattr__(self, name: str) -> Any:
        if self.fault:
            raise ImportError(self.fault)
        raise AttributeError(f"{name} has no declared signature")


lib = _Library()
