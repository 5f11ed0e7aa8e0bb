"""The yardstick: a paho client that decodes each message and publishes another."""

import json
import sys

import paho.mqtt.client as mqtt


def relay(client, _data, message):
    client.publish(message.topic.replace("/reading", "/state"), json.dumps(json.loads(message.payload)))


if __name__ == "__main__":
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("pvedge/+/+/reading", 1)
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    client.on_message = relay
    client.connect("127.0.0.1", int(sys.argv[1]))
    client.loop_forever()
