"""The second stage: which column of a `Table` is what."""
