"""`python -m jaxarray`."""

from jaxarray.cli.main import main

main()
