"""The observer: it listens and writes down, and nothing waits for it."""
