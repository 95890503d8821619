"""The carriers of one-way packets, one to a file: UDP, MQTT and lines of text."""
