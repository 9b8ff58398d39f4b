"""A connection to a broker, and what it says of a refused login."""

import ssl
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator

from shiftwatch_agents.kafka.frames import FrameProtocol
from shiftwatch_agents.kafka.tokens import NoToken

_REFUSALS = (
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    ssl.SSLCertVerificationError,
)


class _CheckedOAuth(OAuthAuthenticator):
    async def step(self, payload: bytes | None) -> Any:
        if payload:  # RFC 7628: a broker that accepts the token says nothing
            self._sasl_oauth_token_provider.discard()
            raise errors.SaslAuthenticationFailed(payload.decode(errors="replace")[:200])
        return await super().step(payload)


class Connection(AIOKafkaConnection):
    """aiokafka's, but it copies less, and notices when its token is refused."""

    async def connect(self) -> Any:
        streams = await super().connect()
        FrameProtocol(self)
        return streams

    def authenticator_oauth(self) -> OAuthAuthenticator:
        return _CheckedOAuth(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


def is_refused_login(error: BaseException | None) -> bool:
    """Whether `error`, or a cause of it, is one that trying again will not mend."""
    while error is not None:
        if isinstance(error, _REFUSALS) or (isinstance(error, NoToken) and error.is_refusal):
            return True
        error = error.__cause__
    return False
