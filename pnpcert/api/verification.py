"""What `verify` answers."""

from dataclasses import dataclass, field

from pnpcert.certification.certificate import Certificate
from pnpcert.core.errors import PnpcertError


@dataclass(frozen=True)
class Verification:
    """What a file claims, what of it was rechecked, and every way in which it does not hold up.

    Attributes:
        kind: "standard", "certificate" or "proof".
        claim: What the file says, in a sentence.
        problems: Each difference that was found.
        missing: The name of each device whose scan was not there, and whose result is therefore
            the vendor's word.
        rechecked: What was tested, in sentences.
        not_rechecked: What was not, in sentences.
        certificate: The certificate as it is stored, if the file is one.
    """

    kind: str
    claim: str
    problems: list[str]
    missing: list[str] = field(default_factory=list)
    rechecked: list[str] = field(default_factory=list)
    not_rechecked: list[str] = field(default_factory=list)
    certificate: Certificate | None = None

    @property
    def verified(self) -> bool:
        """Whether every result was computed again, and holds. It may be a result of "fail"."""
        return not self.problems and not self.missing


class MissingFileError(PnpcertError):
    """A certificate names a file that is not there. `verification` has what it claims."""

    def __init__(self, message: str, verification: Verification) -> None:
        super().__init__(message)
        self.verification = verification
