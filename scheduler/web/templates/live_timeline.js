// The reports' Gantt chart, with a clock on its axis and a present that moves.

Object.assign(OUTCOME_COLOURS, { ok: "good", running: "accent", planned: "faint" });
const NOTHING = {
  ...{ processors: [], rooms: {}, ids: [], a: [], b: [], origin: 0, now: 0, offset: 0 },
  lanes: [{ unit: 1, job: [], start: [], end: [], outcome: [] }],
};

class LiveSchedule extends Schedule {
  constructor(data) {
    super(data);
    Object.assign(this, { origin: data.origin, local: data.origin + data.offset, stood: data.now, readAt: Date.now() });
    this.end = Math.max(this.end, data.now * 1.1, data.now + 10);
    this.shortest = 1;
    const { job, end } = this.lanes[0];
    const atWork = new Set(job.flatMap((each, slice) => (end[slice] >= data.now - 0.01 ? [data.a[each], data.b[each]] : [])));
    this.orders.name.sort((p, q) => atWork.has(q) - atWork.has(p));
  }

  get now() {
    return this.stood + (byId("gone").hidden ? (Date.now() - this.readAt) / 1000 : 0);
  }

  clock(time) {
    return new Date((this.local + time) * 1000).toISOString().slice(11, 19);
  }

  describeSlice({ lane, slice, job }) {
    const ends = [...new Set([this.a[job], this.b[job]])].map((end) => this.processors[end]).join(" and ");
    return `${this.ids[job]}\n${ends}\n${this.clock(lane.start[slice])} to ${this.clock(lane.end[slice])} (${lane.outcome[slice]})`;
  }

  describeJob(job) {
    const [lane] = this.lanes;
    const slices = this.slicesOf(job, lane);
    return `, from ${this.clock(lane.start[slices[0]])} to ${this.clock(lane.end[slices.at(-1)])}`;
  }
}

class LiveGantt extends Gantt {
  // Round times of day, in place of the round lengths of time that `draw` sets.
  get ticks() {
    const { local } = this.schedule;
    const label = (time) => this.schedule.clock(time - local).slice(0, this.to - this.from > 1200 ? 5 : 8);
    const ticks = timeTicks(local + this.from, local + this.to, this.width, label);
    return ticks.map(({ time, label }) => ({ time: time - local, label }));
  }

  set ticks(unused) {}

  select(job) {
    super.select(job);
    byId("open-job").href = `/job?${new URLSearchParams({ id: this.schedule.ids[job] })}`;
  }

  draw() {
    super.draw();
    const { schedule, from, to } = this;
    const [canvas, now] = [byId("bars"), schedule.now];
    byId("range").textContent = `${counted(this.processors, "processor")}, from ${schedule.clock(from)} to ${schedule.clock(to)}`;
    if (!this.colours || now < from || now > to) return;
    const pen = Object.assign(canvas.getContext("2d"), { fillStyle: this.colours.highlight });
    pen.fillRect(Math.round(this.x(now)) - 1, 0, 2, canvas.height);
  }
}

let schedule = new LiveSchedule(NOTHING);
const gantt = (window.gantt = new LiveGantt(schedule));
let drawn;

// Takes the view's new data, and keeps the zoom, the scroll position and the chosen job.
function showTimeline() {
  if (drawn === (drawn = byId("timeline-data").textContent)) return;
  const [old, data, { scrollTop }] = [schedule, JSON.parse(drawn), byId("rows")];
  const [chosen, { from, to }] = [old.ids[gantt.selected], gantt];
  byId("timeline").hidden = !data;
  Object.assign(gantt, { schedule: (schedule = new LiveSchedule(data ?? NOTHING)) });
  gantt.longestName = new Gantt(schedule).longestName;
  search();
  if (schedule.ids.includes(chosen)) select(schedule.firstSpotOf(schedule.ids.indexOf(chosen)));
  byId("rows").scrollTop = scrollTop;
  if (from === 0 && to === old.end) showAll();
  else gantt.show(from + old.origin - schedule.origin, to - from);
}

document.addEventListener("refreshed", showTimeline);
setInterval(() => gantt.redraw(), 500);
