"""`hushnet tune`: what a network would decide under many settings, worked out in arrays in one process."""
