"""Connections that stay open: WebSockets and MQTT. They translate to and from calls of the hub."""
