// Sends a fix at each QoS with MQTT.js, and prints the events that come.

const { once } = require("node:events");
const mqtt = require("mqtt");

async function main(scheme, port, level, device, ...fixes) {
  const client = await mqtt.connectAsync(`${scheme}://127.0.0.1:${port}`, {
    clientId: device,
    protocolId: level === "3" ? "MQIsdp" : "MQTT",
    protocolVersion: Number(level),
    autoAssignTopicAlias: true,
    properties: { topicAliasMaximum: 5 },
    reconnectPeriod: 0,
  });
  await client.subscribeAsync(`geofenced/events/+/${device}`, { qos: 2 });
  for (const [qos, fix] of fixes.entries()) {
    const heard = once(client, "message");
    await client.publishAsync(`gps/${device}`, fix, { qos });
    const [, event] = await heard;
    console.log(event.toString());
  }
  await client.endAsync();
}

main(...process.argv.slice(2));
