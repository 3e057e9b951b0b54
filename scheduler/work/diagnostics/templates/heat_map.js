// Draws the square of `size` hosts whose first row is `top` and first column `left`.

const { hosts, verdicts, kinds, cells, racks } = dataOf("matrix-data");
const canvas = byId("matrix");
const pen = canvas.getContext("2d");
const LINE = 13; // The room that a label needs.
const LARGEST_CELL = 56;
const LEAST_ZOOMED = 48; // Hosts.
// Failures are drawn last and never shrink out of sight.
const RANK = { passed: 0, slow: 2, mixed: 2, failed: 3 };
const COLOURS = { passed: "accent", slow: "warn", failed: "bad", mixed: "accent", faulty: "bad", flaky: "warn", slowing: "warn", affected: "muted", unknown: "warn", healthy: "muted", peer: "muted" };

const tests = new Map();
for (let at = 0; at < cells.length; at += 3) {
  const [a, b] = [cells[at], cells[at + 1]];
  const [result, words, shade, count] = kinds[cells[at + 2]];
  tests.set(key(a, b), { a, b, result, words, shade, count, rank: RANK[result] ?? 1 });
}
const inOrder = [...tests.values()].sort((one, other) => one.rank - other.rank);
const shaded = kinds.some(([, , shade]) => shade < 1);
const short = (name) => (name.length > 22 ? `${name.slice(0, 10)}…${name.slice(-11)}` : name);
const longest = short(hosts.reduce((one, other) => (other.length > one.length ? other : one)));
const margin = Math.ceil(longest.length * 7.2) + 12;
let view = { top: 0, left: 0, size: hosts.length };
let cell = 1;

function key(a, b) {
  return a * hosts.length + b;
}

function draw() {
  const style = getComputedStyle(canvas);
  const colours = Object.fromEntries(
    ["accent", "warn", "bad", "muted", "faint", "page", "panel"].map((name) => [name, style.getPropertyValue(`--${name}`)]),
  );
  const side = canvas.clientWidth;
  canvas.width = canvas.height = Math.round(side * devicePixelRatio);
  pen.scale(devicePixelRatio, devicePixelRatio);
  cell = (side - margin) / view.size;
  pen.fillStyle = colours.page;
  pen.fillRect(margin, margin, side, side);
  pen.fillStyle = colours.bad;
  pen.globalAlpha = 0.15; // The cross of a faulty host shows even if few of its pairs were tested.
  for (let place = 0; place < view.size; place++) {
    if (verdicts[view.top + place] === "faulty") pen.fillRect(margin, margin + place * cell, side, Math.max(cell, 2));
    if (verdicts[view.left + place] === "faulty") pen.fillRect(margin + place * cell, margin, Math.max(cell, 2), side);
  }
  for (const test of inOrder) {
    drawCell(test.a, test.b, test, colours);
    if (!tests.has(key(test.b, test.a))) drawCell(test.b, test.a, test, colours);
  }
  pen.globalAlpha = 1;
  pen.textBaseline = "middle";
  drawRacks(side, colours);
  drawLabels(view.top, colours, (name, at) => {
    pen.textAlign = "right";
    pen.fillText(name, margin - 6, at);
  });
  pen.rotate(-Math.PI / 2);
  drawLabels(view.left, colours, (name, at) => {
    pen.textAlign = "left";
    pen.fillText(name, 6 - margin, at);
  });
  canvas.style.cursor = view.size > LEAST_ZOOMED ? "zoom-in" : "default";
  byId("matrix-all").hidden = view.size === hosts.length;
}

function drawCell(row, column, test, colours) {
  const [y, x] = [row - view.top, column - view.left];
  if (Math.min(x, y) < 0 || Math.max(x, y) >= view.size) return;
  pen.fillStyle = colours[COLOURS[test.result] ?? "faint"];
  pen.globalAlpha = !["passed", "mixed"].includes(test.result) ? 1 : shaded ? 0.25 + 0.75 * test.shade : 0.6;
  // Edges fall on whole pixels, or small cells would weave a pattern that is not in the data.
  const snap = (place) => Math.round((margin + place * cell) * devicePixelRatio) / devicePixelRatio;
  const [gap, least] = [cell >= 8 ? 1 : 0, test.rank > 1 ? 4 : 1];
  const [width, height] = [x, y].map((place) => Math.max(snap(place + 1) - snap(place) - gap, least));
  pen.fillRect(snap(x), snap(y), width, height);
  pen.globalAlpha = 1;
  if (test.result === "mixed") {
    pen.fillStyle = colours.bad;
    pen.fill(new Path2D(`M${snap(x)} ${snap(y)}h${width}l${-width} ${height}z`));
  }
  Object.assign(pen, { fillStyle: colours.panel, font: "700 11px sans-serif", textAlign: "center", textBaseline: "middle" });
  if (row !== test.a) {
    if (cell >= 6) pen.fillRect(snap(x) + width * 0.3, snap(y) + height * 0.3, width * 0.4, height * 0.4);
  } else if (cell >= 12 && (test.count > 1 || test.result === "failed")) {
    pen.fillText(test.count > 1 ? test.count : "×", snap(x) + width / 2, snap(y) + height / 2 + 1);
  }
}

// Lines part the racks, and each has its name in its own square on the diagonal.
function drawRacks(side, colours) {
  pen.save();
  pen.clip(new Path2D(`M${margin} ${margin}H${side}V${side}H${margin}z`));
  Object.assign(pen, { font: "700 12px system-ui, sans-serif", textAlign: "center", lineWidth: 4, strokeStyle: colours.page });
  racks.forEach(([name, first, faulty], at) => {
    const size = ((racks[at + 1]?.[1] ?? hosts.length) - first) * cell;
    const [y, x] = [view.top, view.left].map((offset) => margin + (first - offset) * cell);
    pen.fillStyle = colours.faint;
    if (first && size >= 6) {
      pen.fillRect(margin, y - 1, side, 1);
      pen.fillRect(x - 1, margin, 1, side);
    }
    pen.fillStyle = faulty ? colours.bad : colours.muted;
    if (faulty || pen.measureText(name).width < size) {
      pen.strokeText(short(name), x + size / 2, y + size / 2);
      pen.fillText(short(name), x + size / 2, y + size / 2);
    }
  });
  pen.restore();
}

// Faulty hosts get their labels first, then doubtful ones, and the rest as far as there is room.
function drawLabels(first, colours, write) {
  const taken = [];
  for (const verdict of ["faulty", "flaky", "slow", "slowing", "unknown", "affected", "healthy", "peer"]) {
    pen.fillStyle = colours[COLOURS[verdict]];
    pen.font = `${COLOURS[verdict] === "muted" ? 400 : 700} 11px system-ui, sans-serif`;
    const step = COLOURS[verdict] === "muted" ? Math.ceil(LINE / cell) : 1;
    for (let place = 0; place < view.size; place += step) {
      const at = margin + (place + 0.5) * cell;
      if (verdicts[first + place] === verdict && taken.every((other) => Math.abs(other - at) > LINE - 1)) {
        taken.push(at);
        write(short(hosts[first + place]), at);
      }
    }
  }
}

function pointed(event) {
  const [y, x] = [event.offsetY, event.offsetX].map((offset) => Math.floor((offset - margin) / cell));
  return Math.min(x, y) < 0 || Math.max(x, y) >= view.size ? null : [view.top + y, view.left + x];
}

function describe([row, column]) {
  const rack = racks.findLast(([, first]) => first <= row)?.[0];
  if (row === column) return `${hosts[row]}${rack ? ` in ${rack}` : ""}\n${verdicts[row]}`;
  const ways = [tests.get(key(row, column)), tests.get(key(column, row))].filter(Boolean);
  if (!ways.length) return `${hosts[row]} and ${hosts[column]}\nnot tested`;
  return ways.map((test) => `${hosts[test.a]} to ${hosts[test.b]}\n${test.words}`).join("\n");
}

canvas.addEventListener("pointermove", (event) => {
  const place = pointed(event);
  showTip(place && describe(place), event);
});
canvas.addEventListener("pointerleave", () => showTip(""));
canvas.addEventListener("click", (event) => {
  const place = pointed(event);
  if (!place || view.size <= LEAST_ZOOMED) return;
  const size = Math.max(Math.ceil(view.size / 4), LEAST_ZOOMED);
  const [top, left] = place.map((middle) => clamp(middle - (size >> 1), 0, hosts.length - size));
  view = { top, left, size };
  showTip("");
  draw();
});
byId("matrix-all").addEventListener("click", () => {
  view = { top: 0, left: 0, size: hosts.length };
  draw();
});
canvas.style.maxWidth = `${margin + hosts.length * LARGEST_CELL}px`;
new ResizeObserver(draw).observe(canvas);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
