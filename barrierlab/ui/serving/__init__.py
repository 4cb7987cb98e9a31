"""How a page's call reaches a worker process, and how its result comes back.

1. A page calls `compute.compute(study, ...)`, which wraps the call in a `job.Job`.
2. `deduplication.result_of` returns the result from `cache` if it is there, and otherwise waits for
   an identical job that is already running for another user, or else starts the job.
3. `scheduler` queues the page's run, which `ui/shell.py` registered as a visit, for a worker.
   A user who is alone needs none, and the
   job then runs in the server's own process.
4. `worker` sends the pickled job down a pipe, and passes its progress reports back to the page's
   `progress.ProgressView`. If a control changes, that view raises, which cancels the job.

`launch` starts the server.
"""
