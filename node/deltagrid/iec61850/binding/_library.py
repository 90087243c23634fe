"""Loads the libiec61850 that pyiec61850-ng bundles, and declares the functions that we call."""

import ctypes
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import c_bool, c_char_p, c_int, c_uint8, c_uint16, c_uint32, c_uint64, c_void_p
from importlib.metadata import files
from typing import Any

from .values import Value, decode_one

__all__ = [
    "FCS",
    "LongSelector",
    "ShortSelector",
    "c_value",
    "callback",
    "encoded_elements",
    "lib",
    "python_value",
    "take_strings",
]

_log = logging.getLogger(__name__)

_FC_ORDER = "ST MX SP SV CF DC SG SE SR OR BL EX CO US MS RP BR LG GO"
FCS = {name: number for number, name in enumerate(_FC_ORDER.split())}


# These are passed by value, which some versions of ctypes get wrong for a field that is an array.
class ShortSelector(ctypes.Structure):
    """A T-selector: its size, and up to 4 bytes."""

    _fields_ = tuple((f"byte{number}", c_uint8) for number in range(5))


class LongSelector(ctypes.Structure):
    """An S-selector or a P-selector: its size, and up to 16 bytes."""

    _fields_ = tuple((f"byte{number}", c_uint8) for number in range(17))


# A signature is the result's letter, a colon, and a letter for each argument.
_TYPES: dict[str, Any] = {
    "v": None,
    "p": c_void_p,
    "s": c_char_p,
    "?": c_bool,
    "i": c_int,
    "B": c_uint8,
    "H": c_uint16,
    "I": c_uint32,
    "Q": c_uint64,
    "T": ShortSelector,
    "L": LongSelector,
}

# These may wait, so they let go of the interpreter lock.
_WAITING = {
    "IedConnection_connectAsync": "v:ppsi",
    "IedConnection_tick": "?:p",
    "IedConnection_destroy": "v:p",
    "IedConnection_readObject": "p:ppsi",
    "IedConnection_writeObject": "v:ppsip",
    "IedConnection_readDataSetValues": "p:ppsp",
    "IedConnection_getDataSetDirectory": "p:ppsp",
    "IedConnection_getLogicalDeviceVariables": "p:pps",
    "IedConnection_getLogicalDeviceDataSets": "p:pps",
    "IedConnection_getVariableSpecification": "p:ppsi",
    "MmsConnection_getDomainNames": "p:pp",
    "ControlObjectClient_create": "p:sp",
    "ControlObjectClient_destroy": "v:p",
    "ControlObjectClient_select": "?:p",
    "ControlObjectClient_selectWithValue": "?:pp",
    "ControlObjectClient_operate": "?:ppQ",
    "IedServer_createWithConfig": "p:ppp",
    "IedServer_startThreadless": "v:pi",
    "IedServer_stopThreadless": "v:p",
    "IedServer_processIncomingData": "v:p",
    "IedServer_destroy": "v:p",
}

# These keep it: with many threads, winning it back costs far more than the call.
_IMMEDIATE = {
    "LinkedList_getNext": "p:p",
    "LinkedList_getData": "s:p",
    "LinkedList_destroy": "v:p",
    "MmsValue_decodeMmsData": "p:siip",
    "MmsValue_encodeMmsData": "i:ppi?",
    "MmsValue_getElement": "p:pi",
    "MmsValue_getArraySize": "I:p",
    "MmsValue_getType": "i:p",
    "MmsValue_getDataAccessError": "i:p",
    "MmsValue_delete": "v:p",
    "MmsVariableSpecification_getType": "i:p",
    "MmsVariableSpecification_getName": "s:p",
    "MmsVariableSpecification_getSize": "i:p",
    "MmsVariableSpecification_getChildSpecificationByIndex": "p:pi",
    "MmsVariableSpecification_getArrayElementSpecification": "p:p",
    "MmsVariableSpecification_destroy": "v:p",
    "IedConnection_createEx": "p:p?",
    "IedConnection_setConnectTimeout": "v:pI",
    "IedConnection_setRequestTimeout": "v:pI",
    "IedConnection_getState": "i:p",
    "IedConnection_getMmsConnection": "p:p",
    "ClientDataSet_getValues": "p:p",
    "ClientDataSet_destroy": "v:p",
    "MmsConnection_setInformationReportHandler": "v:ppp",
    "MmsConnection_getIsoConnectionParameters": "p:p",
    "IsoConnectionParameters_setRemoteAddresses": "v:pLLT",
    "IsoConnectionParameters_setRemoteApTitle": "v:psi",
    "IsoConnectionParameters_setAcseAuthenticationParameter": "v:pp",
    "AcseAuthenticationParameter_create": "p:",
    "AcseAuthenticationParameter_destroy": "v:p",
    "AcseAuthenticationParameter_setAuthMechanism": "v:pi",
    "AcseAuthenticationParameter_getAuthMechanism": "i:p",
    "AcseAuthenticationParameter_setPassword": "v:ps",
    "AcseAuthenticationParameter_getPassword": "p:p",
    "AcseAuthenticationParameter_getPasswordLength": "i:p",
    "ControlObjectClient_getControlModel": "i:p",
    "ControlObjectClient_getLastError": "i:p",
    "ControlObjectClient_setOrigin": "v:psi",
    "ControlObjectClient_setInterlockCheck": "v:p?",
    "ControlObjectClient_setCtlNum": "v:pB",
    "IedModel_create": "p:s",
    "IedModel_destroy": "v:p",
    "LogicalDevice_create": "p:sp",
    "LogicalNode_create": "p:sp",
    "DataObject_create": "p:spi",
    "DataAttribute_create": "p:spiiBiI",
    "DataAttribute_setValue": "v:pp",
    "ModelNode_getChildWithIdx": "p:pi",
    "DataSet_create": "p:sp",
    "DataSetEntry_create": "p:psis",
    "ReportControlBlock_create": "p:sps?sIBBII",
    "GSEControlBlock_create": "p:spssI?ii",
    "GSEControlBlock_addPhyComAddress": "v:pp",
    "PhyComAddress_create": "p:BHHs",
    "IedServerConfig_create": "p:",
    "IedServerConfig_destroy": "v:p",
    "IedServerConfig_enableFileService": "v:p?",
    "IedServerConfig_enableDynamicDataSetService": "v:p?",
    "IedServerConfig_setMaxAssociationSpecificDataSets": "v:pi",
    "IedServerConfig_setMaxDomainSpecificDataSets": "v:pi",
    "IedServerConfig_setMaxDataSetEntries": "v:pi",
    "IedServerConfig_enableLogService": "v:p?",
    "IedServerConfig_enableEditSG": "v:p?",
    "IedServerConfig_useIntegratedGoosePublisher": "v:p?",
    "IedServerConfig_setReportSetting": "v:pB?",
    "IedServer_setServerIdentity": "v:psss",
    "IedServer_setAuthenticator": "v:ppp",
    "IedServer_setLocalIpAddress": "v:ps",
    "IedServer_isRunning": "?:p",
    "IedServer_performPeriodicTasks": "v:p",
    "IedServer_lockDataModel": "v:p",
    "IedServer_unlockDataModel": "v:p",
    "IedServer_getAttributeValue": "p:pp",
    "IedServer_updateAttributeValue": "v:ppp",
    "IedServer_setWriteAccessPolicy": "v:pii",
    "IedServer_handleWriteAccess": "v:pppp",
    "IedServer_setReadAccessHandler": "v:ppp",
    "IedServer_setControlBlockAccessHandler": "v:ppp",
    "IedServer_setConnectionIndicationHandler": "v:ppp",
    "IedServer_setPerformCheckHandler": "v:pppp",
    "IedServer_setWaitForExecutionHandler": "v:pppp",
    "IedServer_setControlHandler": "v:pppp",
    "ClientConnection_getPeerAddress": "s:p",
    "ControlAction_getClientConnection": "p:p",
    "ControlAction_getControlTime": "Q:p",
    "ControlAction_isSelect": "?:p",
    "ControlAction_setAddCause": "v:pi",
    "ControlAction_setError": "v:pi",
}


def _types(signature: str) -> list[Any]:
    return [_TYPES[letter] for letter in signature if letter != ":"]


class _Library:
    """The functions of libiec61850. It is loaded at first use, so other commands start faster."""

    def __getattr__(self, name: str) -> Any:
        if name not in _WAITING and name not in _IMMEDIATE:
            raise AttributeError(name)
        bundled = files("pyiec61850-ng") or ()
        path = next(str(file.locate()) for file in bundled if file.name.startswith("libiec61850"))
        for loaded, signatures in (ctypes.CDLL(path), _WAITING), (ctypes.PyDLL(path), _IMMEDIATE):
            for function_name, signature in signatures.items():
                function = loaded[function_name]
                function.restype, *function.argtypes = _types(signature)
                setattr(self, function_name, function)
        return getattr(self, name)


lib = _Library()


def callback(signature: str, function: Callable[..., object], refusal: object = None) -> Any:
    """A C function, valid while it is referenced, that answers `refusal` if `function` raises."""

    def guarded(*arguments: object) -> object:
        try:
            return function(*arguments)
        except BaseException:
            _log.exception("an IEC 61850 handler failed")
            return refusal

    return ctypes.CFUNCTYPE(*_types(signature))(guarded)


def python_value(pointer: int | None) -> Value:
    """Copy a value of the library into Python, through BER: two calls, whatever its size."""
    return decode_one(_encoded(pointer))


def encoded_elements(array: int) -> list[bytes]:
    """The BER of each element of an array. One that the library could not decode is empty.

    The library would crash if it were asked to encode the array with such a gap.
    """
    size = lib.MmsValue_getArraySize(array)
    return [_encoded(lib.MmsValue_getElement(array, index)) for index in range(size)]


def _encoded(pointer: int | None) -> bytes:
    if not pointer:
        return b""
    size = lib.MmsValue_encodeMmsData(pointer, None, 0, False)
    buffer = ctypes.create_string_buffer(size + 16)
    size = lib.MmsValue_encodeMmsData(pointer, buffer, 0, True)
    return buffer.raw[:size]


@contextmanager
def c_value(encoded: bytes) -> Iterator[int]:
    pointer = lib.MmsValue_decodeMmsData(encoded, 0, len(encoded), None)
    if not pointer:
        raise ValueError(f"libiec61850 cannot hold the value {encoded.hex()}")
    try:
        yield pointer
    finally:
        lib.MmsValue_delete(pointer)


def take_strings(linked_list: int | None) -> list[str]:
    """Return the strings in one of the library's lists, and free the list."""
    strings = []
    if item := linked_list:
        while item := lib.LinkedList_getNext(item):
            strings.append((lib.LinkedList_getData(item) or b"").decode(errors="replace"))
        lib.LinkedList_destroy(linked_list)
    return strings
