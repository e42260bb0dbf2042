"""Pools: where the parts of a long table are kept, and where functions run on them.

A caller holds only handles, so the same code serves rows in memory (`local`), on disk (`disk`, in
the folder of `cache`) and on a Dask cluster (`cluster`). `pool` says what each of them can do.
"""
