"""The queue of future events, at a constant cost for each.

Time is cut into buckets, whose events lie unsorted in linked chunks. A bucket is sorted when its
turn comes, and what is scheduled into it after that waits in a small heap. Events leave in exact
order, so the width of the buckets changes nothing but the speed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicli.kernel.simulation.native import Record, Records, inlined, record, step

EVENT = record(floats="time", integers="code")
CHUNK = 64

# `open` is the bucket being read, and `later` counts the events in those after it. `fresh` is the
# first chunk never used, and `free` the last one given back, or 0. `full` voids the replicate.
CURSOR = record(
    floats="buckets_per_day horizon", integers="open later position end waiting fresh free full"
)


class Calendar(NamedTuple):
    at: Record
    tails: NDArray[np.int64]  # by bucket: the place after its last event in `stored`, or 0
    links: NDArray[np.int64]  # by chunk: its bucket's tail before it, or the next free chunk
    stored: Records
    ready: Records  # the open bucket, in order
    heap: Records
    bins: NDArray[np.int32]  # twice as long as `ready`


@inlined
def schedule(calendar: Calendar, time: float, code: int) -> None:
    """Add an event, unless it falls after the horizon."""
    at = calendar.at
    if time > at.horizon:
        return
    bucket = int(time * at.buckets_per_day)
    if bucket <= at.open:
        _push(at, calendar.heap, time, code)
        return
    place = calendar.tails[bucket]
    if place & (CHUNK - 1) == 0:
        place = _new_chunk(at, calendar.links, place)
    event = calendar.stored[place]
    event.time, event.code = time, code
    calendar.tails[bucket] = place + 1
    at.later += 1


@inlined
def next_time(calendar: Calendar) -> float:
    """When the next event is due; never, if there is none."""
    at = calendar.at
    if at.position == at.end and at.waiting == 0 and at.later > 0:
        _open_bucket(calendar)
    time = calendar.ready[at.position].time if at.position < at.end else math.inf
    return min(time, calendar.heap[0].time) if at.waiting > 0 else time


@inlined
def take(calendar: Calendar, time: float) -> int:
    """Remove the next event, which is due at `time`, and return its code."""
    at = calendar.at
    if at.waiting > 0 and calendar.heap[0].time == time:
        return _pop(at, calendar.heap)
    at.position += 1
    return calendar.ready[at.position - 1].code


@step
def _new_chunk(at: Record, links: NDArray[np.int64], tail: int) -> int:
    chunk = at.free
    if chunk > 0:
        at.free = links[chunk]
    elif at.fresh < len(links):
        chunk = at.fresh
        at.fresh += 1
    else:
        at.full = True  # chunk 0 takes what is written until the caller notices
    links[chunk] = tail
    return chunk * CHUNK


@step
def _open_bucket(calendar: Calendar) -> None:
    at, links = calendar.at, calendar.links
    at.open += 1
    while calendar.tails[at.open] == 0:
        at.open += 1
    tail = calendar.tails[at.open]
    count, place = 0, tail
    while place > 0:
        count += ((place - 1) & (CHUNK - 1)) + 1
        place = links[(place - 1) // CHUNK]
    if count >= len(calendar.ready):
        at.full = True
        return
    fullest = _count_into_bins(calendar, tail, 2 * count)
    _move_into_bins(calendar, tail, 2 * count)
    _finish_sorting(calendar.ready, count, fullest)
    calendar.tails[at.open] = 0
    at.position, at.end, at.later = 0, count, at.later - count


@inlined
def _bin(at: Record, time: float, bins: int) -> int:
    return int((time * at.buckets_per_day - at.open) * bins)


@inlined
def _count_into_bins(calendar: Calendar, tail: int, count: int) -> int:
    """Leave in each bin the place of its first event, and return the size of the fullest."""
    bins = calendar.bins
    for index in range(count + 1):
        bins[index] = 0
    while tail > 0:
        chunk = (tail - 1) // CHUNK
        for place in range(chunk * CHUNK, tail):
            bins[_bin(calendar.at, calendar.stored[place].time, count)] += 1
        tail = calendar.links[chunk]
    before = fullest = 0
    for index in range(count + 1):
        size = bins[index]
        bins[index] = before
        before, fullest = before + size, max(fullest, size)
    return fullest


@inlined
def _move_into_bins(calendar: Calendar, tail: int, count: int) -> None:
    at, bins = calendar.at, calendar.bins
    while tail > 0:
        chunk = (tail - 1) // CHUNK
        for place in range(chunk * CHUNK, tail):
            index = _bin(at, calendar.stored[place].time, count)
            calendar.ready[bins[index]] = calendar.stored[place]
            bins[index] += 1
        tail = calendar.links[chunk]
        calendar.links[chunk], at.free = at.free, chunk


@step
def _finish_sorting(events: Records, count: int, fullest: int) -> None:
    """Shell's sort, which is a single pass of insertions unless events crowd into one bin."""
    gap = 1
    while 16 * gap < fullest:
        gap = 3 * gap + 1
    while gap > 0:
        for index in range(gap, count):
            time, code, place = events[index].time, events[index].code, index
            while place >= gap and events[place - gap].time > time:
                events[place] = events[place - gap]
                place -= gap
            events[place].time, events[place].code = time, code
        gap //= 3


@step
def _push(at: Record, heap: Records, time: float, code: int) -> None:
    if at.waiting == len(heap):
        at.full = True
        return
    place = at.waiting
    at.waiting += 1
    while place > 0 and heap[(place - 1) >> 1].time > time:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place].time, heap[place].code = time, code


@step
def _pop(at: Record, heap: Records) -> int:
    code = heap[0].code
    at.waiting -= 1
    last, place = at.waiting, 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += heap[child + 1].time < heap[child].time
        if heap[last].time <= heap[child].time:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = heap[last]
    return code
