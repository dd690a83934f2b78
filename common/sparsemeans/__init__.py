"""What the center and the nodes agree on. Only `sparsemeans.v1`, the stubs, is public."""
