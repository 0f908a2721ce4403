# Settings for a Dask cluster of your own that runs nltile. Put this file in ~/.config/dask.
distributed:
  scheduler:
    # Pre-emption is no fault of the tile that was running.
    allowed-failures: 10
  worker:
    memory:
      # Results are a few numbers, so there is nothing to spill, and a paused worker would never recover.
      target: false
      spill: false
      pause: false
  nanny:
    pre-spawn-environ:
      # Each tile reuses the memory of the one before, which saves about 6% of the time.
      MALLOC_TRIM_THRESHOLD_: 1073741824
      MALLOC_MMAP_MAX_: 0
      MALLOC_ARENA_MAX: 1
  comm:
    timeouts:
      connect: 60s
  # Anyone who can reach an open scheduler can run code on it. To require TLS, add under `comm`:
  #   require-encryption: true
  #   tls:
  #     ca-file: ca.pem
  #     scheduler: {cert: scheduler.pem, key: scheduler.key}
  #     worker: {cert: worker.pem, key: worker.key}
  #     client: {cert: client.pem, key: client.key}
