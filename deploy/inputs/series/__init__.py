"""The last stage: from sorted `Records` to one clean reading for each sensor and epoch."""
