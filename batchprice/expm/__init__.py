"""Incremental exponentials of block triangular matrices. Nothing here knows of finance."""

from batchprice.expm.incremental import IncrementalExpm, incexpm

__all__ = ["IncrementalExpm", "incexpm"]
