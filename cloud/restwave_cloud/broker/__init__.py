"""The embedded MQTT broker: amqtt, held to the same rules as deploy/mosquitto/."""
