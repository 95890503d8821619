"""`hushlink forward` to an MQTT broker: live estimates, as Home Assistant wants them."""
