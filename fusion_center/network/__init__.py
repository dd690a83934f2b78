"""Who takes part in a run, the links to them, and the ledger of what crosses."""
