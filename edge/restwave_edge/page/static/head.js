// The head map. Contact shows in a sensor's shape, sign and name as well as in its colour.

const HEAD_RADIUS = 108;
const SENSOR_RADIUS = 14;

function shape(name, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  return node;
}

// Sensors shrink until they no longer overlap, and grow where there are few.
function scaleFor(sensors) {
  const distances = sensors.flatMap((one, index) =>
    sensors.slice(0, index).map((other) => Math.hypot(one.at[0] - other.at[0], one.at[1] - other.at[1])),
  );
  return Math.min(1.2, (0.46 * HEAD_RADIUS * Math.min(...distances)) / SENSOR_RADIUS);
}

export function drawSensors(sensors) {
  const scale = scaleFor(sensors);
  return sensors.map(({ site, at: [x, y], trouble }) => {
    const sensor = shape("g", {
      class: trouble ? "sensor bad" : "sensor",
      role: "img",
      "aria-label": `${site}: ${trouble ?? "Good contact"}`,
      transform: `translate(${x * HEAD_RADIUS} ${-y * HEAD_RADIUS}) scale(${scale})`,
    });
    const [corner, side] = [-SENSOR_RADIUS, 2 * SENSOR_RADIUS];
    const label = shape("text", { y: -1.5 });
    label.textContent = site;
    sensor.append(
      shape("rect", { class: "pad", x: corner, y: corner, width: side, height: side, rx: trouble ? 4 : side }),
      shape("path", { class: "sign", d: trouble ? "M0 2v3.6M0 10v0.1" : "M-4 5.5l3 3 5-6" }),
      label,
    );
    return sensor;
  });
}
