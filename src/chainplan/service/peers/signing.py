"""How two providers know each other: both messages and answers carry an HMAC under their shared key.

The key never travels. A message's signature covers who sends what to whom, and an answer's covers the
signature of its message, so that neither can be redirected, reflected or given to another question.
"""

import hashlib
import hmac
import json
import secrets
import time
from collections.abc import Mapping
from dataclasses import replace
from urllib.parse import quote, unquote

from chainplan.domains.files import Member
from chainplan.domains.messages import encode
from chainplan.service.errors import ServiceError

PREFIX = "/peer/v1/"
SIGNATURE = "chainplan-signature"
MAX_SKEW = 300
"""Seconds by which a message's time may differ from its recipient's."""

_SENDER, _TIME, _NONCE, _TERMS = (f"chainplan-{name}" for name in ("sender", "time", "nonce", "terms"))


class Signer:
    """Signs and verifies for one provider."""

    def __init__(self, member: Member) -> None:
        self._provider, self._keys = member.private.provider, member.private.keys
        # Each provider may reach the others by addresses of its own.
        providers = tuple(replace(each, address=None) for each in member.public.providers)
        terms = json.loads(encode(replace(member.public, providers=providers)))
        self._terms = hashlib.sha256(json.dumps(terms, sort_keys=True).encode()).hexdigest()[:16]

    def sign(self, recipient: str, kind: str, body: bytes) -> dict[str, str]:
        """The headers of a message."""
        headers = {
            _SENDER: quote(self._provider, safe=""),
            _TIME: str(int(time.time())),
            _NONCE: secrets.token_hex(8),
            _TERMS: self._terms,
        }
        return headers | {SIGNATURE: self._mac(recipient, _covered(headers, recipient, kind), body)}

    def verify(self, headers: Mapping[str, str], kind: str, body: bytes) -> str:
        """The provider that sent a message. Raises ServiceError."""
        sender = unquote(headers.get(_SENDER, ""))
        covered = _covered(headers, self._provider, kind)
        if sender not in self._keys or not _same(headers, self._mac(sender, covered, body)):
            raise ServiceError(401, "unauthorized", "the message is not signed by a peer")
        sent = headers.get(_TIME, "")
        if not (sent.isdecimal() and len(sent) < 20 and abs(int(sent) - time.time()) <= MAX_SKEW):
            raise ServiceError(412, "stale", f"the message's time is over {MAX_SKEW} s from ours")
        if headers.get(_TERMS) != self._terms:
            raise ServiceError(409, "other-terms", "the sender's public file differs from ours")
        return sender

    def sign_answer(self, peer: str, message: Mapping[str, str], body: bytes) -> str:
        """The signature of an answer to the message with these headers."""
        return self._mac(peer, ["answer", message[SIGNATURE]], body)

    def is_answer(
        self, peer: str, message: Mapping[str, str], headers: Mapping[str, str], body: bytes
    ) -> bool:
        """Whether that peer gave this answer to that message."""
        return _same(headers, self.sign_answer(peer, message, body))

    def _mac(self, peer: str, fields: list[str], body: bytes) -> str:
        return hmac.digest(self._keys[peer].encode(), json.dumps(fields).encode() + body, "sha256").hex()


def _covered(headers: Mapping[str, str], recipient: str, kind: str) -> list[str]:
    return ["message", recipient, kind, *(headers.get(name, "") for name in (_SENDER, _TIME, _NONCE, _TERMS))]


def _same(headers: Mapping[str, str], signature: str) -> bool:
    return hmac.compare_digest(headers.get(SIGNATURE, "").encode(errors="replace"), signature.encode())
