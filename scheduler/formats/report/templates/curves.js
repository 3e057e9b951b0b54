// Jobs finished over time: the first curve is the subject, and the second its reference.

const curves = dataOf("curves-data");

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
}

function drawCurves() {
  const svg = byId("curves");
  const { width, height } = svg.getBoundingClientRect();
  const [end, total] = [0, 1].map((part) => Math.max(...curves.map(({ steps }) => steps.at(-1)?.[part] ?? 0)) || 1);
  const [left, right, top, bottom] = [figure(total).length * 7 + 14, width - 4, 8, height - 24];
  const x = (time) => left + (time / end) * (right - left);
  const y = (count) => bottom - (count / total) * (bottom - top);
  const add = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    set(element, attributes);
    element.textContent = text;
    return element;
  };

  svg.replaceChildren();
  for (let count = 0; count <= total; count += roundStep(Math.max(total / 5, 1))) {
    add("line", { x1: left, x2: right, y1: y(count), y2: y(count) });
    add("text", { x: left - 8, y: y(count) + 4, "text-anchor": "end" }, figure(count));
  }
  for (const { time, label } of timeTicks(0, end, right - left)) {
    add("text", { x: Math.min(x(time), width - label.length * 3.6), y: height - 4, "text-anchor": "middle" }, label);
  }
  const [subject, reference] = curves.map(
    ({ steps }) => `M${left},${bottom}${steps.map(([time, count]) => `H${x(time)}V${y(count)}`).join("")}`,
  );
  // A curve that has not reached the top is of a run still going, so it is not drawn on into the future.
  const onward = curves[0].steps.at(-1)?.[1] === total ? `H${right}` : "";
  add("path", { class: "area", d: `${subject}${onward}V${bottom}Z`, style: "--colour: var(--accent)" });
  if (reference) add("path", { class: "reference", d: `${reference}H${right}`, style: "--colour: var(--muted)" });
  add("path", { d: subject + onward, style: "--colour: var(--accent)" });

  const line = add("line", { class: "cursor", y1: top, y2: bottom, visibility: "hidden" });
  svg.onpointermove = (event) => {
    const pointed = ((event.clientX - svg.getBoundingClientRect().left - left) / (right - left)) * end;
    const grain = timeStep(end / 500);
    const time = clamp(Math.round(pointed / grain) * grain, 0, end);
    const counts = curves.map(({ name, steps }) => {
      const count = steps[bisect(steps.length, (index) => steps[index][0] > time) - 1]?.[1] ?? 0;
      return `${name}: ${total > 1000 ? "about " : ""}${counted(count, "job")}`;
    });
    set(line, { x1: x(time), x2: x(time), visibility: "visible" });
    showTip([`Finished by ${formatTime(time)}`, ...counts].join("\n"), event);
  };
  svg.onpointerleave = () => {
    set(line, { visibility: "hidden" });
    showTip();
  };
}

new ResizeObserver(drawCurves).observe(byId("curves"));
