"""Nodes that the center hosts itself: the only part of it that imports `machine_node`."""
