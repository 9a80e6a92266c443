"""A binary heap in a record array, ordered by key, then tie, then item. The caller keeps its size."""

from chainplan.solving.arrays import Records
from chainplan.solving.jit import inlined, records, step

ENTRY = records("key tie", "item")


@inlined
def _before(key: float, tie: float, item: int, other: Records) -> bool:
    if key != other.key:
        return bool(key < other.key)
    return bool(tie < other.tie or (tie == other.tie and item < other.item))


@step
def push(heap: Records, size: int, key: float, tie: float, item: int) -> int:
    """Adds an entry and returns the new size."""
    at = size
    while at > 0 and _before(key, tie, item, heap[(at - 1) >> 1]):
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at].key, heap[at].tie, heap[at].item = key, tie, item
    return size + 1


@step
def pop(heap: Records, size: int) -> int:
    """Removes heap[0] and returns the new size."""
    size -= 1
    key, tie, item = heap[size].key, heap[size].tie, heap[size].item
    at, child = 0, 1
    while child < size:
        left = heap[child]
        if child + 1 < size and not _before(left.key, left.tie, left.item, heap[child + 1]):
            child += 1
        if _before(key, tie, item, heap[child]):
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at].key, heap[at].tie, heap[at].item = key, tie, item
    return size
