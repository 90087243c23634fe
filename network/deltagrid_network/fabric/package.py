"""The chaincode package. It only names a service, so its id is the same everywhere and always."""

import hashlib
import io
import json
import struct
import tarfile
import zlib
from collections.abc import Mapping

__all__ = ["package", "package_id"]

_GZIP_HEADER = bytes.fromhex("1f8b 0800 00000000 00ff")


def _archive(files: Mapping[str, bytes]) -> bytes:
    """A .tar.gz of the files. It is not compressed, so its bytes do not depend on zlib."""
    plain = io.BytesIO()
    with tarfile.open(fileobj=plain, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    data = plain.getvalue()
    assert len(data) < 2**16
    block = b"\x01" + struct.pack("<HH", len(data), len(data) ^ 0xFFFF) + data
    return _GZIP_HEADER + block + struct.pack("<II", zlib.crc32(data), len(data))


def package(service: str) -> bytes:
    metadata = json.dumps({"type": "ccaas", "label": service}).encode()
    code = _archive({"service": service.encode()})
    return _archive({"metadata.json": metadata, "code.tar.gz": code})


def package_id(service: str) -> str:
    return f"{service}:{hashlib.sha256(package(service)).hexdigest()}"
