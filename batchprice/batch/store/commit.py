"""Write chunks in the background, each one whole or not at all. A client or a worker does this."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from batchprice.batch.job import Chunk, Job
from batchprice.batch.store.files import Files
from batchprice.batch.store.ledger import chunk_key


@contextmanager
def committing(files: Files, job: Job, threads: int) -> Iterator[Callable[[Chunk], None]]:
    """Gives a function that takes a chunk. It blocks while `threads` chunks are under way."""
    writes: deque[Future[None]] = deque()

    def drain(most: int) -> None:
        while writes and (len(writes) > most or writes[0].done()):
            writes.popleft().result()

    def commit(chunk: Chunk) -> None:
        drain(threads - 1)
        writes.append(pool.submit(_commit, files, job, chunk))

    with ThreadPoolExecutor(threads) as pool:
        yield commit
        drain(0)


def _commit(files: Files, job: Job, chunk: Chunk) -> None:
    """The status goes last: once it is there, so is everything that it speaks for."""
    position = job.layout.position(chunk.record["chunk"])
    keys = {
        name: chunk_key(name, position, len(position) + variable.per_degree)
        for name, variable in job.variables.items()
    }
    data = dict(chunk.files)
    status = {keys["status"]: data.pop(keys["status"])}
    files.check_permit()
    # An earlier attempt may have left its status, or a file that this one lacks.
    files.delete([keys["status"], *(key for key in keys.values() if key not in chunk.files)])
    files.write(data)
    files.write(status)
