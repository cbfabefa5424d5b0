"""The HTTP routes. They translate to and from calls of the hub."""
