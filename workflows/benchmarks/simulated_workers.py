"""Many Dask workers in one process, which sleep in place of pricing. `scale` starts it.

    python -m workflows.benchmarks.simulated_workers ADDRESS COUNT SECONDS_A_SCENARIO

They hand back what real workers would, in kind and in size, but every chunk is a copy of the first.
Where they are to write chunks, they write none.
"""

import asyncio
import logging
import sys
import threading
import time

import dask.config
import distributed

from batchprice.batch import task
from batchprice.batch.job import Answer, Chunk, Job, Piece, shaped
from batchprice.batch.layout import size_of
from batchprice.batch.store.ledger import chunk_key, record_key

_run_task = task.run_task
_first_chunks: dict[str | None, Chunk] = {}
_pricing = threading.Lock()


def copied_chunk(job: Job, span: task.Span, number: int) -> Chunk:
    if job.destination:
        counts = {"ok": size_of(job.layout.region(number))}
        record = {"store": job.store_key, "chunk": number, "status": counts}
        checksums = {name: f"{number}:{name}" for name in job.variables}
        return Chunk(record | {"checksums": checksums, "method": {}, "warnings": []}, {})
    with _pricing:
        if job.store_key not in _first_chunks:
            first = span._replace(members=[job.layout.region(number)])
            (_first_chunks[job.store_key],) = _run_task(job, [first]).parts
    record, files = _first_chunks[job.store_key]
    copies = {record_key(number): files[record_key(record["chunk"])]}
    for key, data in files.items():
        if (name := key.partition("/")[0]) in job.variables:
            copies[chunk_key(name, job.layout.position(number), key.count("/") - 1)] = data
    return Chunk(record | {"chunk": number}, copies)


def sleep_through(job: Job, spans: list[task.Span], cost: float) -> Answer:
    started, answer = time.perf_counter(), Answer()
    for span in spans:
        answer.seconds += cost * size_of(span.whole)
        for region in span.members:
            number = job.layout.chunk_of(region)
            if region == job.layout.region(number):
                answer.parts.append(copied_chunk(job, span, number))
            else:
                answer.parts.append(Piece(region, shaped(job.blank(region), region), []))
    time.sleep(max(answer.seconds - (time.perf_counter() - started), 0))
    return answer


async def serve(address: str, count: int) -> None:
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    workers = [
        await distributed.Worker(address, nthreads=1, memory_limit=0, **options)
        for _ in range(count)
    ]
    await asyncio.gather(*(worker.finished() for worker in workers))


if __name__ == "__main__":
    address, count, cost = sys.argv[1:]
    logging.disable(logging.CRITICAL)
    # Real workers each have a core for their own housekeeping.
    dask.config.set(
        {
            "distributed.worker.profile.enabled": False,
            "distributed.admin.system-monitor.interval": "1h",
            "distributed.admin.tick.interval": "1s",
        }
    )
    task.run_task = lambda job, spans: sleep_through(job, spans, float(cost))
    asyncio.run(serve(address, int(count)))
