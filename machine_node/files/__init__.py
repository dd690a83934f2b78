"""From a site's file, as its tools wrote it, to a standardised vector.

    source -> npy ------------------------------> samples -> Reading -> catalog -> Site
           -> delimited | sheets -> Table -> matrix ---^       ^
                                          -> results ----------+

Polars and SciPy load only on use, so a node that serves a .npy vector imports neither.
"""

from machine_node.files.load import describe_file, load_site, write_catalog

__all__ = ["describe_file", "load_site", "write_catalog"]
