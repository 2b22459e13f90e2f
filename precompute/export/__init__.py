"""The controller as plain C.

The step and the solver are the files in `c/`. They are copied with the user's prefix, beside two that are
generated: the design's sizes and its tables. `tables` lays those out as C, `folder` writes the lot,
and each other module works out the tables of one part.
"""

from precompute.export.folder import Export, export

__all__ = ["Export", "export"]
