"""The first stage: from a file in any format, or from data in memory, to a `Table` of text."""
