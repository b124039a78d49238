"""What went wrong with a request, from the type of its error and the status of its answer.

The errors' own texts are never passed on, since they may quote a signed URL or a key.
"""

import re
from typing import Self

from obstore import exceptions

NO_ANSWER, NOT_SENT = 0, -1
MOVED, BAD_REQUEST, NOT_FOUND, BEYOND_THE_END, UNSUPPORTED = 301, 400, 404, 416, 501
DENIED, LOST_RACE = (401, 403), (409, 412)
TIMED_OUT, NO_CREDENTIALS = "timed out", "no credentials could be had"
UNTRUSTED, INVALID = "its certificate is not trusted", "not a valid name or setting"
UNKNOWN_KEY = ("InvalidAccessKeyId", "SignatureDoesNotMatch", "RequestTimeTooSkewed", "AuthenticationFailed")

_STATUS_OF_TYPE = {
    FileNotFoundError: NOT_FOUND,
    exceptions.PermissionDeniedError: 403,
    exceptions.AlreadyExistsError: 409,
    exceptions.PreconditionError: 412,
    exceptions.NotSupportedError: UNSUPPORTED,
    NotImplementedError: UNSUPPORTED,
}
OBSTORE_ERRORS = (exceptions.BaseError, OSError, ValueError, NotImplementedError)


class Failure(Exception):
    """A request's HTTP status, or NO_ANSWER or NOT_SENT, with the provider's code for it or a reason."""

    def __init__(self, status: int, code: str = "") -> None:
        self.status, self.code = status, code

    def __str__(self) -> str:
        return f"HTTP {self.status} {self.code}".strip() if self.status > 0 else self.code or "no answer"

    @property
    def passing(self) -> bool:
        """Whether the same request may succeed later."""
        server_fault = self.status >= 500 and self.status != UNSUPPORTED
        return server_fault or self.status in (NO_ANSWER, 408, 429) or self.code == "RequestTimeout"

    @classmethod
    def of_answer(cls, status: int, body: str) -> Self:
        """All three providers name an error in the element Code of an XML body."""
        code = re.search(r"<Code>([\w.]+)</Code>", body)
        return cls(status, code[1] if code else "")

    @classmethod
    def of_obstore(cls, error: Exception) -> Self:
        """obstore has types for a few statuses, and gives the others only in a dump of its error's fields.

        Each field has a line of its own there, and strings are escaped, so no name of a file can pose as one.
        """
        lines = [line.strip() for line in str(error).rpartition("\nDebug source:\n")[2].splitlines()]
        body = lines[lines.index("body: Some(") + 1] if "body: Some(" in lines else ""
        for kind, status in _STATUS_OF_TYPE.items():
            if isinstance(error, kind):
                return cls.of_answer(status, body)
        if isinstance(error, ValueError):
            return cls(NOT_SENT, INVALID)
        if "source: TokenRequest {" in lines or "source: PyErr {" in lines:
            return cls(NO_ANSWER, NO_CREDENTIALS)
        for line in lines:
            # The second form is that of a member of one of Azure's batches.
            if field := re.fullmatch(r'(?:status: |code: ")(\d{3})"?,', line):
                return cls.of_answer(int(field[1]), body)
        if isinstance(error, exceptions.UnauthenticatedError):
            return cls(401)
        if "inner: BareRedirect," in lines:
            return cls(MOVED)
        if "error: InvalidCertificate(" in lines:
            return cls(NOT_SENT, UNTRUSTED)
        return cls(NO_ANSWER, TIMED_OUT if {"kind: Timeout,", "source: TimedOut,"} & set(lines) else "")
