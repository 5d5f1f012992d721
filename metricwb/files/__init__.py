"""Read files as measures, atoms and metrics, for the command line.

``sources`` opens a path, a reader in ``formats`` makes a ``FileTable`` of it, and ``dataset`` (in memory) or
``partitions`` (on Dask) turns tables into measures.
"""
