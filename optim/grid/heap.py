"""A binary min-heap in an array whose rows are (rank, item).

The heap that numba offers allocates memory, which the kernels may not do.
"""

from tmasim.optim.jit import Reals, small_step


@small_step
def push(heap: Reals, size: int, rank: float, item: int) -> int:
    """Add an item to a heap of `size` items, and return the new size."""
    place = size
    while place and heap[(place - 1) // 2, 0] > rank:
        heap[place, 0], heap[place, 1] = heap[(place - 1) // 2, 0], heap[(place - 1) // 2, 1]
        place = (place - 1) // 2
    heap[place, 0], heap[place, 1] = rank, item
    return size + 1


@small_step
def least_rank(heap: Reals) -> float:
    """The rank of the item that `pop` would return."""
    return heap[0, 0]


@small_step
def pop(heap: Reals, size: int) -> int:
    """Remove and return the item of least rank. The heap then has `size - 1` items."""
    item, last, place = int(heap[0, 1]), size - 1, 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        if child + 1 < last and heap[child + 1, 0] < heap[child, 0]:
            child += 1
        if heap[child, 0] >= heap[last, 0]:
            break
        heap[place, 0], heap[place, 1] = heap[child, 0], heap[child, 1]
        place = child
    heap[place, 0], heap[place, 1] = heap[last, 0], heap[last, 1]
    return item
