"""The web page. It knows the plants through MQTT alone."""
