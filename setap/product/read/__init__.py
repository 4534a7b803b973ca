"""Reading any ETAD product, setap's or ESA's."""
