"""Refusals, as the server raises them and as the client raises them again."""

from dataclasses import dataclass
from typing import TypeVar

from chainplan.model import ChainplanError, Rejection

Answer = TypeVar("Answer")


@dataclass(frozen=True, slots=True)
class Refusal:
    """The body of every answer that is not a success."""

    code: str
    """The kind of refusal, stable across releases."""
    message: str
    """What went wrong, for people."""
    cause: str | None = None
    """With `does-not-fit`: the code of the engine's rejection."""


class ServiceError(ChainplanError):
    """The service refused, with this HTTP status and stable code."""

    def __init__(self, status: int, code: str, message: str, cause: str | None = None) -> None:
        super().__init__(status, code, message, cause)
        self.status = status
        self.code = code
        self.message = message
        self.cause = cause

    def __str__(self) -> str:
        return self.message


def accepted(answer: Answer | Rejection) -> Answer:
    """The answer, unless it is a rejection, which is raised as a 409."""
    if isinstance(answer, Rejection):
        raise ServiceError(409, "does-not-fit", answer.reason, answer.code)
    return answer


def unavailable(message: str) -> ServiceError:
    """The one refusal after which a change may or may not have been made. Retrying is safe."""
    return ServiceError(503, "unavailable", message)


def internal() -> ServiceError:
    """A fault of ours."""
    return ServiceError(500, "internal", "the server failed; its log has the cause")
