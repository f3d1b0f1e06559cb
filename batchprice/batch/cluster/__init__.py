"""The Dask cluster.

`local` and `remote` give one, `watch` ends every wait on it, and `dispatch` feeds it tasks. `entry`
is the function that a worker runs.
"""
