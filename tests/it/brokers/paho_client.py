"""Sends a fix at each QoS with paho-mqtt, and prints the events that come."""

import queue
import sys

import paho.mqtt.client as mqtt

scheme, port, level, device, *fixes = sys.argv[1:]
client = mqtt.Client(
    mqtt.CallbackAPIVersion.VERSION2,
    client_id=device,
    protocol=int(level),
    transport="websockets" if scheme == "ws" else "tcp",
)
heard = queue.Queue()
client.on_subscribe = lambda *_: heard.put("subscribed")
client.on_message = lambda _client, _data, message: heard.put(message.payload.decode())
client.connect("127.0.0.1", int(port))
client.loop_start()
client.subscribe(f"geofenced/events/+/{device}", qos=2)
heard.get()
for qos, fix in enumerate(fixes):
    client.publish(f"gps/{device}", fix, qos).wait_for_publish()
    print(heard.get())
client.disconnect()
client.loop_stop()
