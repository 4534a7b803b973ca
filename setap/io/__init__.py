"""Files on disk or in a zip, XML, text, tables, locks and atomic output. Nothing here is about radar."""
