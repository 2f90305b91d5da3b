"""Bounds what a valuation keeps from one basis to the next, however many benefits a plan has."""

from dataclasses import dataclass, field
from typing import Protocol

_MB = 2**20


class Holder(Protocol):
    """Something that keeps work which it could do again."""

    @property
    def rows(self) -> int: ...

    def held(self) -> int: ...

    def forget(self) -> None: ...


@dataclass
class Room:
    """The bytes for patterns of payment, and for the careers of all the benefits together."""

    patterns: int
    careers: int
    _held: dict[Holder, int] = field(default_factory=dict)

    @classmethod
    def for_one_basis(cls) -> "Room":
        return cls(patterns=30 * _MB, careers=0)

    @classmethod
    def for_many_bases(cls, actives: int) -> "Room":
        """A large plan has more room, as what it forgets means another pass over its members."""
        return cls(patterns=100 * _MB, careers=200 * _MB + 1000 * actives)

    def settle(self, holder: Holder) -> None:
        """Notes what a holder now keeps, and has those with the fewest members for their size
        forget until the rest fit. One always stays, as valuing it takes that much anyway."""
        held = self._held
        held[holder] = holder.held()
        while len(held) > 1 and sum(held.values()) > self.careers:
            least = min(held, key=lambda other: other.rows / held[other])
            least.forget()
            del held[least]
