"""A simulation's throwaway keys, which sign quickly and remember what they have just signed."""

from typing import Any, Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from nacl.bindings import crypto_sign, crypto_sign_seed_keypair

from deltagrid_chaincode.signing import SIGNATURE_BYTES

__all__ = ["Keyring"]

_REMEMBERED = 4096  # several rounds of the largest community


class Keyring:
    """Makes keys. `signed` holds their latest signatures, in the form that `vouching_for` takes."""

    def __init__(self) -> None:
        self.signed: set[bytes] = set()

    def new_key(self) -> Ed25519PrivateKey:
        return _Key(self.signed)


class _Key(Ed25519PrivateKey):
    """A new key that signs with libsodium, which gives OpenSSL's bytes in less time."""

    def __init__(self, signed: set[bytes]) -> None:
        self._key = Ed25519PrivateKey.generate()
        self._public, self._secret = crypto_sign_seed_keypair(self._key.private_bytes_raw())
        self._signed = signed

    def sign(self, data: Any) -> bytes:
        signed_message = crypto_sign(bytes(data), self._secret)
        if len(self._signed) >= _REMEMBERED:
            self._signed.clear()  # the contract checks any that it no longer finds here
        self._signed.add(self._public + signed_message)
        return signed_message[:SIGNATURE_BYTES]

    def public_key(self) -> Ed25519PublicKey:
        return self._key.public_key()

    def private_bytes(self, encoding: Any, format: Any, encryption_algorithm: Any) -> bytes:
        return self._key.private_bytes(encoding, format, encryption_algorithm)

    def private_bytes_raw(self) -> bytes:
        return self._key.private_bytes_raw()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self
