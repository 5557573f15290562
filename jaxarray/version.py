"""The release's number, which the package and its build both read here."""

VERSION = "0.2.0"
