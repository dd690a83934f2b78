"""Which feature is which: names, alleles and the catalog."""
