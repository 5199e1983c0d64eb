"""From bytes in each format to a `Table`."""
