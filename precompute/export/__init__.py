"""The controller as plain C.

The step and the solver are the files in `c/`. They are copied with the user's prefix, beside two that are
generated: the design's sizes and its tables. `guarantee`, `targets`, `program` and `nearest` work those out,
`tables` lays them out as C, and `folder` writes the lot.
"""

from precompute.export.folder import Export, export

__all__ = ["Export", "export"]
