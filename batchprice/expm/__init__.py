"""Incremental exponentials of block triangular matrices. Nothing here knows of finance."""
