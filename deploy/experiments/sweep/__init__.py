"""One fault or setting, varied over a range, for each rule."""
