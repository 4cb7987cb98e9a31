"""How a page's job is cached, deduplicated, queued and run in a worker process."""
