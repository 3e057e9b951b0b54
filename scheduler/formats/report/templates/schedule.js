// The slices, indexed by processor. A plan has one lane; a run has a second, for what happened.

const SHADES = 8; // The colours of --jobs.

class Schedule {
  constructor({ processors, ids, a, b, lanes }) {
    Object.assign(this, { processors, ids, a, b });
    this.lanes = lanes.map((lane) => this.#indexed(lane));
    this.end = this.lanes.reduce((end, lane) => lane.end.reduce((x, y) => Math.max(x, y), end), 0) || 1;
    this.shortest = lanes.length > 1 ? 0.001 : lanes[0].unit;
    const compare = new Intl.Collator("en", { numeric: true }).compare;
    const name = processors.map((_, index) => index).sort((p, q) => compare(processors[p], processors[q]));
    const [planned] = this.lanes;
    const work = planned.rows.map((row) => row.reduce((sum, i) => sum + planned.end[i] - planned.start[i], 0));
    this.shades = this.#shades(planned);
    this.orders = { name, load: [...name].sort((p, q) => work[q] - work[p]) };
  }

  #indexed({ unit, job, start, end, outcome }) {
    const seconds = (times) => Float64Array.from(times).map((time) => time * unit);
    const rows = this.processors.map(() => []);
    const order = job.map((_, index) => index).sort((i, j) => start[i] - start[j]);
    for (const slice of order) {
      rows[this.a[job[slice]]].push(slice);
      rows[this.b[job[slice]]].push(slice);
    }
    return { job, start: seconds(start), end: seconds(end), outcome, order, rows };
  }

  // A colour for each job, other than those just before it on its two processors.
  #shades({ job, order }) {
    const [shades, latest] = [Array(this.ids.length), Array(this.processors.length)];
    for (const each of order.map((slice) => job[slice])) {
      const [a, b] = [this.a[each], this.b[each]];
      const isFree = (shade) => shade !== latest[a] && shade !== latest[b];
      shades[each] ??= [0, 3, 6].map((turn) => (each + turn) % SHADES).find(isFree);
      latest[a] = latest[b] = shades[each];
    }
    return shades;
  }

  // The position in the processor's row of the first slice that ends after `time`.
  firstAfter(lane, processor, time) {
    const row = lane.rows[processor];
    return bisect(row.length, (position) => lane.end[row[position]] > time);
  }

  // A slice as it lies in one processor's row; undefined past either end of the row.
  spot(lane, processor, position) {
    const slice = lane.rows[processor][position];
    return slice === undefined ? undefined : { lane, processor, position, slice, job: lane.job[slice] };
  }

  // The spot at `time`, else the nearest, with its distance in seconds.
  nearest(lane, processor, time) {
    const position = this.firstAfter(lane, processor, time);
    return [this.spot(lane, processor, position), this.spot(lane, processor, position - 1)]
      .filter(Boolean)
      .map((spot) => ({ ...spot, distance: Math.max(lane.start[spot.slice] - time, time - lane.end[spot.slice], 0) }))
      .sort((x, y) => x.distance - y.distance)[0];
  }

  slicesOf(job, lane) {
    return lane.rows[this.a[job]].filter((slice) => lane.job[slice] === job);
  }

  spanOf(job) {
    const spans = this.lanes.flatMap((lane) => this.slicesOf(job, lane).map((i) => [lane.start[i], lane.end[i]]));
    return spans.reduce(([from, to], [start, end]) => [Math.min(from, start), Math.max(to, end)]);
  }

  // Jobs and processors whose names hold the query, in any case. A whole name beats parts of names.
  search(query) {
    this.folded ??= [this.ids, this.processors].map((names) => names.map((name) => name.toLowerCase()));
    const text = query.toLowerCase();
    const find = (test) => this.folded.map((names) => names.flatMap((name, index) => (test(name) ? index : [])));
    const whole = find((name) => name === text);
    const [jobs, processors] = whole.some((found) => found.length) ? whole : find((name) => name.includes(text));
    return { jobs, processors };
  }

  describeSlice({ lane, slice, job }) {
    const times = `${formatTime(lane.start[slice])} to ${formatTime(lane.end[slice])}`;
    const outcome = this.lanes.length > 1 ? ` (${lane.outcome[slice] ?? "planned"})` : "";
    return `${this.ids[job]}\n${this.#pair(job)}\n${times}${outcome}`;
  }

  describeJob(job) {
    const [planned, actual] = this.lanes.map((lane) => {
      const slices = this.slicesOf(job, lane);
      if (!slices.length) return "none";
      const work = slices.reduce((sum, i) => sum + lane.end[i] - lane.start[i], 0);
      const span = `from ${formatTime(lane.start[slices[0]])} to ${formatTime(lane.end[slices.at(-1)])}`;
      const outcome = lane.outcome.length ? `, the last ${lane.outcome[slices.at(-1)]}` : "";
      return `${formatTime(work)} in ${counted(slices.length, "slice")}, ${span}${outcome}`;
    });
    return ` on ${this.#pair(job)}${actual ? `. Planned: ${planned}. Actual: ${actual}` : `: ${planned}`}.`;
  }

  #pair(job) {
    return `${this.processors[this.a[job]]} and ${this.processors[this.b[job]]}`;
  }
}
