// The slices, indexed by row. A plan has one lane; a run has a second, for what happened.
// A processor has a row for each port that it uses, and if it is duplex, rows for each direction.

const SHADES = 8; // The colours of --jobs.
const SUSPENDED = ["paused", "suspended"]; // Outcomes: a paused slice has been continued since.

class Schedule {
  rows = []; // Each has its processor and its label.

  constructor({ processors, rooms, ids, a, b, lanes }) {
    Object.assign(this, { processors, rooms, ids, a, b });
    this.sides = processors.map(() => [[], []]); // Each processor's rows; the second for receiving, if it is duplex.
    this.lanes = lanes.map((lane) => this.#indexed(lane));
    for (const lane of this.lanes) lane.rows = this.rows.map((_, row) => lane.rows[row] ?? []);
    this.#label();
    this.end = this.lanes.reduce((end, lane) => lane.end.reduce((x, y) => Math.max(x, y), end), 0) || 1;
    this.shortest = lanes.length > 1 ? 0.001 : lanes[0].unit;
    const compare = new Intl.Collator("en", { numeric: true }).compare;
    const name = processors.map((_, index) => index).sort((p, q) => compare(processors[p], processors[q]));
    const [planned] = this.lanes;
    const work = processors.map((_, processor) => {
      const rows = this.rowsOf(processor);
      return this.#length(planned, rows.flatMap((row) => planned.rows[row])) / rows.length;
    });
    this.shades = this.#shades(planned);
    this.orders = { name, load: [...name].sort((p, q) => work[q] - work[p]) };
  }

  rowsOf(processor) {
    return this.sides[processor].flat();
  }

  // `at` holds each slice's row at `a`, and at `b`.
  #indexed({ unit, job, start, end, outcome }) {
    const seconds = (times) => Float64Array.from(times).map((time) => time * unit);
    const order = job.map((_, index) => index).sort((i, j) => start[i] - start[j]);
    const [rows, at, previous] = [[], [new Int32Array(job.length), new Int32Array(job.length)], []];
    const freeFrom = (row) => end[rows[row]?.at(-1)] ?? 0;
    for (const slice of order) {
      [this.a[job[slice]], this.b[job[slice]]].forEach((processor, side, [first]) => {
        const [ports, duplex] = this.rooms[processor] ?? [1, false];
        if (side && processor === first && !duplex) return (at[1][slice] = at[0][slice]);
        const own = this.sides[processor][duplex ? side : 0];
        const isFree = (row) => row !== undefined && freeFrom(row) <= start[slice];
        const usual = at[side][previous[job[slice]]];
        let row = isFree(usual) ? usual : own.find(isFree);
        // Jobs that ran may have shared a slice, and so a port.
        if (row === undefined && outcome.length && own.length >= ports) {
          row = own.reduce((x, y) => (freeFrom(y) < freeFrom(x) ? y : x));
        }
        if (row === undefined) own.push((row = this.rows.push({ processor }) - 1));
        (rows[row] ??= []).push(slice);
        at[side][slice] = row;
      });
      previous[job[slice]] = slice;
    }
    return { job, start: seconds(start), end: seconds(end), outcome, order, rows, at };
  }

  #label() {
    this.sides.forEach((sides, processor) => {
      const [ports, duplex] = this.rooms[processor] ?? [1, false];
      sides.forEach((own, side) => own.forEach((row, index) => {
        const port = [duplex && ["out", "in"][side], Math.max(ports, own.length) > 1 && index + 1].filter(Boolean);
        this.rows[row].label = this.processors[processor] + (port.length ? ` · ${port.join(" ")}` : "");
      }));
    });
  }

  #length(lane, slices) {
    return slices.reduce((sum, i) => sum + lane.end[i] - lane.start[i], 0);
  }

  // A colour for each job, other than those just before it in its two rows.
  #shades({ job, order, at }) {
    const [shades, latest] = [Array(this.ids.length), Array(this.rows.length)];
    for (const slice of order) {
      const [each, a, b] = [job[slice], at[0][slice], at[1][slice]];
      const isFree = (shade) => shade !== latest[a] && shade !== latest[b];
      shades[each] ??= [0, 3, 6].map((turn) => (each + turn) % SHADES).find(isFree);
      latest[a] = latest[b] = shades[each];
    }
    return shades;
  }

  // The position in the row of the first slice that ends after `time`.
  firstAfter(lane, row, time) {
    const slices = lane.rows[row];
    return bisect(slices.length, (position) => lane.end[slices[position]] > time);
  }

  // A slice as it lies in one row; undefined past either end of the row.
  spot(lane, row, position) {
    const slice = lane.rows[row][position];
    return slice === undefined ? undefined : { lane, row, position, slice, job: lane.job[slice] };
  }

  firstSpotOf(job) {
    const lane = this.lanes.find((each) => each.job.includes(job));
    const [slice] = this.slicesOf(job, lane);
    const row = lane.at[0][slice];
    return this.spot(lane, row, lane.rows[row].indexOf(slice));
  }

  // The spot at `time`, else the nearest, with its distance in seconds.
  nearest(lane, row, time) {
    const position = this.firstAfter(lane, row, time);
    return [this.spot(lane, row, position), this.spot(lane, row, position - 1)]
      .filter(Boolean)
      .map((spot) => ({ ...spot, distance: Math.max(lane.start[spot.slice] - time, time - lane.end[spot.slice], 0) }))
      .sort((x, y) => x.distance - y.distance)[0];
  }

  slicesOf(job, lane) {
    const own = this.rowsOf(this.a[job]).flatMap((row) => lane.rows[row].filter((slice) => lane.job[slice] === job));
    return [...new Set(own)].sort((i, j) => lane.start[i] - lane.start[j]);
  }

  // The rows that hold the job's slices: those at `a`, and then those at `b`.
  rowsHolding(job) {
    const slices = this.lanes.map((lane) => this.slicesOf(job, lane));
    const rowsAt = (side) => this.lanes.flatMap((lane, index) => slices[index].map((slice) => lane.at[side][slice]));
    return [...new Set([0, 1].flatMap(rowsAt))];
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
    const outcome = SUSPENDED.includes(lane.outcome[slice]) ? "then suspended" : (lane.outcome[slice] ?? "planned");
    return `${this.ids[job]}\n${this.#ends(job)}\n${times}${this.lanes.length > 1 ? ` (${outcome})` : ""}`;
  }

  describeJob(job) {
    const [planned, actual] = this.lanes.map((lane) => {
      const slices = this.slicesOf(job, lane);
      if (!slices.length) return "none";
      const span = `from ${formatTime(lane.start[slices[0]])} to ${formatTime(lane.end[slices.at(-1)])}`;
      const outcome = lane.outcome.length ? `, the last ${lane.outcome[slices.at(-1)]}` : "";
      const work = `${formatTime(this.#length(lane, slices))} in ${counted(slices.length, "slice")}`;
      return `${work}, ${span}${outcome}${this.#suspensions(lane, slices)}`;
    });
    return ` on ${this.#ends(job)}${actual ? `. Planned: ${planned}. Actual: ${actual}` : `: ${planned}`}.`;
  }

  #suspensions(lane, slices) {
    const gaps = slices.slice(1).flatMap((next, index) => {
      const before = slices[index];
      return lane.outcome[before] === "paused" ? lane.start[next] - lane.end[before] : [];
    });
    return gaps.length ? `; ${counted(gaps.length, "suspension")} took ${formatTime(gaps.reduce((x, y) => x + y))}` : "";
  }

  #ends(job) {
    return [...new Set([this.a[job], this.b[job]])].map((processor) => this.processors[processor]).join(" and ");
  }
}
