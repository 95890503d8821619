"""`hushlink forward` to InfluxDB: the confirmed history, through outages."""
