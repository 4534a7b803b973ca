"""One entry for each layer; `troposphere` and `tides` hold their own parts. Pure: arrays in, arrays out."""
