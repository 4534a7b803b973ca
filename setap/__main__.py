"""`python -m setap`."""

from setap.cli import main_of_process

main_of_process()
