"""Device memory, kept on the host between guard bytes."""

import ctypes

# Not zero, so that code relying on fresh memory being clear fails.
POISON = 0xA5
GUARD = 0x5C
ALIGNMENT = GUARD_SIZE = 512


class OutOfBoundsError(AssertionError):
    """A kernel or a copy went outside the memory it was given."""


class Allocation:
    """Poisoned, aligned bytes with room for a guard on either side."""

    def __init__(self, size: int) -> None:
        self._buffer = ctypes.create_string_buffer(size + 2 * GUARD_SIZE + ALIGNMENT)
        earliest = ctypes.addressof(self._buffer) + GUARD_SIZE
        self.start = earliest + -earliest % ALIGNMENT
        self.stop = self.start + size
        self.with_guards = range(self.start - GUARD_SIZE, self.stop + GUARD_SIZE)
        self._guards: list[range] = []
        ctypes.memset(self.start, POISON, size)
        self._guard(range(self.with_guards.start, self.start))
        self._guard(range(self.stop, self.with_guards.stop))

    def hand_out(self, address: int, size: int, padded_size: int) -> None:
        """Poison a block that a memory pool has carved out, and guard its padding."""
        end = address + padded_size
        self._guards = [old for old in self._guards if old.stop <= address or old.start >= end]
        ctypes.memset(address, POISON, size)
        self._guard(range(address + size, end))

    def check_guards(self, culprit: str) -> None:
        for guard in self._guards:
            remainder = ctypes.string_at(guard.start, len(guard)).lstrip(bytes([GUARD]))
            if remainder:
                ctypes.memset(guard.start, GUARD, len(guard))  # Do not blame the next launch too.
                offset = guard.stop - len(remainder) - self.start
                raise OutOfBoundsError(
                    f"{culprit} wrote outside an array, at byte {offset} "
                    f"of a {self.stop - self.start}-byte allocation"
                )

    def _guard(self, region: range) -> None:
        ctypes.memset(region.start, GUARD, len(region))
        self._guards.append(region)


class Memory:
    """The allocations of one device. `capacity` may be changed at any time."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._allocations: dict[int, Allocation] = {}

    @property
    def allocations(self) -> list[Allocation]:
        # A copy, because garbage collection can free an allocation in the middle of a loop.
        return list(self._allocations.values())

    @property
    def used(self) -> int:
        return sum(allocation.stop - allocation.start for allocation in self.allocations)

    @property
    def available(self) -> int:
        return max(self.capacity - self.used, 0)

    def allocate(self, size: int) -> int:
        allocation = Allocation(size)
        self._allocations[allocation.start] = allocation
        return allocation.start

    def free(self, address: int) -> None:
        if self._allocations.pop(address, None) is None:
            raise OutOfBoundsError(f"{address:#x} was freed, but is not an allocation")

    def find(self, address: int, size: int) -> Allocation:
        for allocation in self.allocations:
            if allocation.start <= address and address + size <= allocation.stop:
                return allocation
        raise OutOfBoundsError(f"the {size} bytes at {address:#x} are not in one allocation")
