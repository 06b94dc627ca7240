"""A binary heap with repeated entries, in two arrays that the caller owns."""

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import subroutine


@subroutine
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> None:
    """Add an entry to a heap of `size` entries."""
    while size > 0 and keys[(size - 1) >> 1] > key:
        parent = (size - 1) >> 1
        keys[size], items[size] = keys[parent], items[parent]
        size = parent
    keys[size], items[size] = key, item


@subroutine
def drop_first(keys: Floats, items: Ints, size: int) -> None:
    """Remove the least entry, which leaves `size` entries."""
    key, hole = keys[size], 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[hole], items[hole] = keys[child], items[child]
        hole = child
    keys[hole], items[hole] = key, items[size]
