"""The ETAD product on disk: writing setap's products, and reading setap's and ESA's."""
