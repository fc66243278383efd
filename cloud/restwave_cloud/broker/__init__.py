"""The embedded MQTT broker, amqtt, and the files that hold it and Mosquitto to the same rules."""
