"""Reading a certificate and checking a signature, for every certificate that Fabric can read.

Go takes certificates that `cryptography` refuses. So this reads only the parts that say who
certified which key, and ignores the rest.
"""

import base64
import re
from collections.abc import Iterator
from itertools import dropwhile, islice, pairwise
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

__all__ = ["Certificate", "Key", "elements", "is_signature", "read_certificate"]

Key = ec.EllipticCurvePublicKey | ed25519.Ed25519PublicKey

_INTEGER, _BMP_STRING, _UTF8_STRING, _SEQUENCE, _VERSION = 0x02, 0x1E, 0x0C, 0x30, 0xA0
_UNIT, _ED25519 = bytes.fromhex("55040b"), bytes.fromhex("2b6570")
_CURVES = {
    bytes.fromhex("2b81040021"): ec.SECP224R1(),
    bytes.fromhex("2a8648ce3d030107"): ec.SECP256R1(),
    bytes.fromhex("2b81040022"): ec.SECP384R1(),
    bytes.fromhex("2b81040023"): ec.SECP521R1(),
}
_CURVE_ORDERS = {
    "secp224r1": 2**224 - 0xE95D1F470FC1EC22D6BAA3A3D5C3,
    "secp256r1": 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551,
    "secp384r1": 2**384 - 0x389CB27E0BC8D220A7E5F24DB74F58851313E695333AD68D,
    "secp521r1": 2**521 - 0x5AE79787C40D069948033FEB708F65A2FC44A36477663B851449048E16EC79BF7,
}
_ECDSA_HASHES = {
    bytes.fromhex("2a8648ce3d040302"): hashes.SHA256(),
    bytes.fromhex("2a8648ce3d040303"): hashes.SHA384(),
    bytes.fromhex("2a8648ce3d040304"): hashes.SHA512(),
}
_BEGIN = b"-----BEGIN "
_BASE64 = re.compile(b"[A-Za-z0-9+/]+={0,2}")


class Element(NamedTuple):
    """One value of DER."""

    tag: int
    content: bytes
    whole: bytes


class Certificate(NamedTuple):
    """The parts of a certificate that say who certified which key."""

    der: bytes
    signed_part: bytes
    serial: int
    units: tuple[str, ...]  # of its subject
    key: Key | None  # None if it is of a kind with which no member can sign
    algorithm: bytes
    signature: bytes

    def is_signed_by(self, key: Key) -> bool:
        if isinstance(key, ed25519.Ed25519PublicKey):
            return _verifies(key, self.signature, self.signed_part, hashes.SHA512())
        digest = _ECDSA_HASHES.get(self.algorithm)
        return digest is not None and _verifies(key, self.signature, self.signed_part, digest)


def read_certificate(pem: bytes) -> Certificate:
    """The first certificate in a text. Raises ValueError."""
    der = _first_block(pem)
    [outer] = _first(der, 1)
    signed, algorithm, signature = _first(outer.content, 3)
    is_versioned = signed.content[:1] == bytes([_VERSION])
    serial, _, _, _, subject, key = _first(signed.content, 6 + is_versioned)[is_versioned:]
    attributes = (
        _first(attribute.content, 2)
        for group in elements(subject.content)
        for attribute in elements(group.content)
    )
    return Certificate(
        der,
        signed.whole,
        int.from_bytes(serial.content, signed=True),
        tuple(_text(value) for kind, value in attributes if kind.content == _UNIT),
        _key(key),
        _first(algorithm.content, 1)[0].content,
        _bits(signature),
    )


def is_signature(key: Key, signature: bytes, message: bytes, digest: hashes.HashAlgorithm) -> bool:
    """Whether Fabric takes it. ECDSA needs a low S, and anything may follow its two numbers."""
    if isinstance(key, ed25519.Ed25519PublicKey):
        return _verifies(key, signature, message, digest)
    try:
        [pair] = _first(signature, 1)
        r, s = map(_positive, _first(pair.content, 2))
    except ValueError:
        return False
    order = _CURVE_ORDERS[key.curve.name]
    is_in_form = pair.tag == _SEQUENCE and r < order and s <= order // 2
    return is_in_form and _verifies(key, encode_dss_signature(r, s), message, digest)


def elements(der: bytes) -> Iterator[Element]:
    """The values that follow each other in DER. Raises ValueError on reaching a bad one."""
    place = 0
    while place < len(der):
        tag, length = der[place : place + 2]
        start = place + 2
        if length >= 0x80:
            digits = der[start : start + length - 0x80]
            start, length = start + length - 0x80, int.from_bytes(digits)
            if length < 0x80 or not digits[0]:
                raise ValueError("a length is not in its shortest form")
        if start + length > len(der):
            raise ValueError("a value is cut short")
        yield Element(tag, der[start : start + length], der[place : start + length])
        place = start + length


def _first(der: bytes, count: int) -> list[Element]:
    found = list(islice(elements(der), count))
    if len(found) < count:
        raise ValueError("a value is missing")
    return found


def _first_block(pem: bytes) -> bytes:
    """The content of the first well-formed block, whatever its label, headers and surroundings."""
    for before, after in pairwise(pem.split(b"\n-----END ")):
        preamble, begin, block = before.rpartition(_BEGIN)
        label, *lines = block.split(b"\n")
        label, closing = _trimmed(label), _trimmed(after.partition(b"\n")[0])
        body = dropwhile(lambda line: b":" in line, lines)
        text = b"".join(body).translate(None, b" \t\r")
        is_framed = begin and preamble[-1:] in (b"", b"\n") and label.endswith(b"-----")
        if is_framed and closing == label and _BASE64.fullmatch(text) and not len(text) % 4:
            return base64.b64decode(text)
    raise ValueError("it holds no certificate")


def _trimmed(line: bytes) -> bytes:
    return line.removesuffix(b"\r").rstrip(b" \t")


def _positive(number: Element) -> int:
    value = int.from_bytes(number.content, signed=True)
    if number.tag != _INTEGER or value < 1 or len(number.content) != value.bit_length() // 8 + 1:
        raise ValueError("it is not a positive number in its shortest form")
    return value


def _bits(string: Element) -> bytes:
    unused, data = int.from_bytes(string.content[:1]), string.content[1:]
    return (int.from_bytes(data) >> unused).to_bytes(len(data))


def _text(value: Element) -> str:
    if value.tag == _BMP_STRING:
        return value.content.removesuffix(b"\0\0").decode("utf-16-be")
    return value.content.decode("utf-8" if value.tag == _UTF8_STRING else "latin-1")


def _key(information: Element) -> Key | None:
    algorithm, point = _first(information.content, 2)
    if _first(algorithm.content, 1)[0].content == _ED25519:
        return ed25519.Ed25519PublicKey.from_public_bytes(_bits(point))
    for parameter in islice(elements(algorithm.content), 1, 2):
        if curve := _CURVES.get(parameter.content):
            return ec.EllipticCurvePublicKey.from_encoded_point(curve, _bits(point))
    return None


def _verifies(key: Key, signature: bytes, message: bytes, digest: hashes.HashAlgorithm) -> bool:
    try:
        if isinstance(key, ed25519.Ed25519PublicKey):
            key.verify(signature, message)
        else:
            key.verify(signature, message, ec.ECDSA(digest))
    except (InvalidSignature, ValueError):
        return False
    return True
