"""This release, as greetings and `--version` give it."""

VERSION = "0.2.0"
