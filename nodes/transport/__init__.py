"""A member's sockets, addresses and keys, and the loop that drives a sensor over them."""
