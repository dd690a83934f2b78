"""One module for each `fusion-center` command, imported only when it runs."""
