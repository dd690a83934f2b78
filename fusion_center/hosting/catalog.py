"""The node's own way to list some files' features, for the center's `catalog` command."""

from machine_node.load import Source, write_catalog

__all__ = ["Source", "write_catalog"]
