"""`python -m setap`."""

from setap.cli import main

main()
