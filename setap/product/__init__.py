"""The ETAD product on disk: writing ours, and reading anyone's."""
