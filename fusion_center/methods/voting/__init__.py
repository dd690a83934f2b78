"""The paper: every node votes once."""
