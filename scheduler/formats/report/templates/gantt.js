// Draws the Gantt chart. Only the rows in view are drawn, and at most one bar a pixel, so size costs little.

const OUTCOME_COLOURS = { ok: "accent", running: "good", failed: "bad", "test failed": "bad", paused: "held", suspended: "held" };
const MOST_REPEATED = 8; // Rows of the chosen job, under the chart.

class Gantt {
  rows = []; // Those shown, in order.
  selected = -1;
  holding = []; // The rows of the selected job.
  marked = null; // The jobs that a search found.
  #pending = false;

  constructor(schedule) {
    this.schedule = schedule;
    this.rowHeight = schedule.lanes.length > 1 ? 32 : 24;
    this.from = 0;
    this.to = schedule.end;
    this.longestName = schedule.rows.reduce((longest, { label }) => (label.length > longest.length ? label : longest), "");
  }

  x(time) {
    return this.left + ((time - this.from) / (this.to - this.from)) * this.width;
  }

  timeAt(x) {
    return this.from + ((x - this.left) / this.width) * (this.to - this.from);
  }

  show(from, span) {
    const { end, shortest } = this.schedule;
    // Past a millionth of a millionth, floating point could no longer tell pixels apart.
    const length = Math.min(end, Math.max(span, shortest, end * 1e-12));
    this.from = clamp(from, 0, end - length);
    this.to = this.from + length;
    this.redraw();
  }

  zoom(factor, around) {
    const [span, share] = [this.to - this.from, clamp((around - this.from) / (this.to - this.from), 0, 1)];
    const fixed = this.from + share * span;
    this.show(this.from, span / factor);
    this.show(fixed - share * (this.to - this.from), this.to - this.from);
  }

  select(job) {
    this.selected = job;
    this.holding = job < 0 ? [] : this.schedule.rowsHolding(job);
    this.redraw();
  }

  showProcessors(processors) {
    this.processors = processors.length;
    this.rows = processors.flatMap((processor) => this.schedule.rowsOf(processor));
    byId("extent").style.height = `${Math.max(this.rows.length, 1) * this.rowHeight}px`;
    byId("rows").scrollTop = 0;
    this.redraw();
  }

  redraw() {
    if (!this.#pending) requestAnimationFrame(() => this.draw());
    this.#pending = true;
  }

  draw() {
    this.#pending = false;
    const { clientWidth, clientHeight, scrollTop } = byId("rows");
    if (!clientWidth) return;
    const style = getComputedStyle(document.body);
    const names = "panel stripe line text muted faint accent good bad warn held highlight".split(" ");
    this.colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    this.palette = style.getPropertyValue("--jobs").trim().split(/\s+/);
    this.font = `12px ${style.fontFamily}`;

    const pen = this.#clear("bars", clientWidth, clientHeight);
    this.left = Math.round(clamp(pen.measureText(this.longestName).width + 24, 48, Math.min(220, clientWidth * 0.3)));
    this.width = clientWidth - this.left - 4;
    this.ticks = timeTicks(this.from, this.to, this.width);
    this.#drawAxis(this.#clear("axis", clientWidth, 24), clientWidth);
    const last = Math.min(this.rows.length, Math.ceil((scrollTop + clientHeight) / this.rowHeight));
    for (let row = Math.floor(scrollTop / this.rowHeight); row < last; row++) {
      this.#drawRow(pen, this.rows[row], Math.round(row * this.rowHeight - scrollTop), row % 2);
    }
    // When the rows scroll, a job's two processors may be far apart, so they are shown again side by side.
    const allInView = this.rows.length * this.rowHeight <= clientHeight;
    byId("pair").hidden = allInView && this.pair.every((end) => this.rows.includes(end));
    if (this.selected >= 0) {
      const pairPen = this.#clear("pair", clientWidth, this.pair.length * this.rowHeight);
      this.pair.forEach((row, index) => this.#drawRow(pairPen, row, index * this.rowHeight, true));
    }
    const [from, to] = [this.from, this.to].map((time) => formatTime(this.#coarse(time)));
    byId("range").textContent = `${counted(this.processors, "processor")}, from ${from} to ${to}`;
  }

  get pair() {
    const { holding } = this;
    return holding.toSpliced(MOST_REPEATED / 2, Math.max(holding.length - MOST_REPEATED, 0));
  }

  #coarse(time) {
    const step = 10 ** Math.floor(Math.log10(Math.min((this.to - this.from) / 10, 1)));
    return Math.round(time / step) * step;
  }

  #clear(id, width, height) {
    const canvas = byId(id);
    const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    const pen = canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    return Object.assign(pen, { font: this.font, textBaseline: "middle" });
  }

  #drawAxis(pen, width) {
    pen.fillStyle = this.colours.muted;
    for (const { time, label } of this.ticks) {
      const size = pen.measureText(label).width;
      pen.fillText(label, clamp(this.x(time) - size / 2, 0, width - size), 11);
    }
  }

  #drawRow(pen, row, top, striped) {
    const { colours, rowHeight, schedule } = this;
    pen.fillStyle = striped ? colours.stripe : colours.panel;
    pen.fillRect(0, top, this.left + this.width + 4, rowHeight);
    pen.fillStyle = colours.line;
    for (const { time } of this.ticks) pen.fillRect(Math.round(this.x(time)), top, 1, rowHeight);
    const chosen = this.holding.includes(row);
    pen.font = chosen ? `bold ${this.font}` : this.font;
    pen.fillStyle = chosen || this.selected < 0 ? colours.text : colours.muted;
    pen.fillText(shortened(pen, schedule.rows[row].label, this.left - 12), 8, top + rowHeight / 2);
    pen.font = this.font;

    const boxes = schedule.lanes.length > 1 ? [[3, 7], [12, 17]] : [[3, 18]];
    schedule.lanes.forEach((lane, index) => {
      const box = { lane, row, top: top + boxes[index][0], height: boxes[index][1] };
      const usual = (slice, width) => this.#colourOf(lane, slice, width);
      pen.globalAlpha = this.selected >= 0 || this.marked ? 0.3 : 1;
      this.#drawBars(pen, box, () => true, usual, 1);
      pen.globalAlpha = 1;
      if (this.marked) this.#drawBars(pen, box, (job) => job !== this.selected && this.marked.has(job), usual, 2);
      if (chosen) this.#drawBars(pen, box, (job) => job === this.selected, () => colours.highlight, 3);
    });
  }

  // Bars too thin to tell apart share one colour, which is calmer to look at and quicker to draw.
  #colourOf(lane, slice, width) {
    if (this.schedule.lanes.length === 1 && !lane.outcome.length) return this.palette[width < 3 ? 0 : this.schedule.shades[lane.job[slice]]];
    const outcome = lane.outcome[slice];
    return this.colours[outcome ? (OUTCOME_COLOURS[outcome] ?? "warn") : "faint"];
  }

  // The bars in view, in pixels. Thin neighbours of one colour are joined.
  #bars({ lane, row }, wanted, colourOf, narrowest) {
    const slices = lane.rows[row];
    const bars = [];
    const first = Math.max(this.schedule.firstAfter(lane, row, this.from) - 1, 0);
    for (let position = first; position < slices.length && lane.start[slices[position]] <= this.to; position++) {
      const [slice, last] = [slices[position], bars.at(-1)];
      if (lane.end[slice] < this.from || !wanted(lane.job[slice])) continue;
      const failed = lane.outcome[slice] === "failed"; // A failure is never too small to see.
      const taken = failed || !last ? -1 : last.left + last.width;
      const right = Math.round(this.x(Math.min(lane.end[slice], this.to)));
      if (right <= taken) continue;
      const left = Math.max(Math.round(this.x(Math.max(lane.start[slice], this.from))), taken);
      const width = Math.max(right - left, failed ? 3 : narrowest);
      const [colour, thin] = [colourOf(slice, width), width < 5];
      if (thin && last?.thin && left === taken && last.colour === colour) last.width += width;
      else bars.push({ left, width, colour, thin, job: lane.job[slice] });
    }
    return bars;
  }

  #drawBars(pen, box, wanted, colourOf, narrowest) {
    const { lane, top, height } = box;
    for (const { left, width, colour, thin, job } of this.#bars(box, wanted, colourOf, narrowest)) {
      pen.fillStyle = colour;
      if (thin || width < 12) pen.fillRect(left, top, thin ? width : width - 1, height);
      else {
        pen.beginPath();
        pen.roundRect(left, top, width - 1, height, 2.5);
        pen.fill();
      }
      if (!thin && width > 28 && height > 12) {
        const label = shortened(pen, this.schedule.ids[job], width - 9);
        pen.fillStyle = pen.globalAlpha < 1 ? this.colours.text : lane.outcome.length ? this.colours.panel : "#101623";
        if (label.length > 5 || !label.includes("…")) pen.fillText(label, left + 4, top + height / 2 + 0.5);
      }
    }
  }
}

// Cut in the middle, since names often share their start.
function shortened(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  const letters = [...text];
  const cut = (length) => letters.toSpliced(length >> 1, letters.length - length, "…").join("");
  return cut(Math.max(bisect(letters.length, (length) => pen.measureText(cut(length)).width > width) - 1, 0));
}
