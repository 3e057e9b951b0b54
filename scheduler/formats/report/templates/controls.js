// The Gantt chart's search, buttons, pointer and keys. The page has made `schedule` and `gantt`.

let found = []; // The jobs that the search found.
let cursor; // The slice that the arrow keys step from.

function select(spot) {
  cursor = spot;
  gantt.select(spot?.job ?? -1);
  byId("selection").hidden = !spot;
  if (spot) {
    const name = Object.assign(document.createElement("b"), { textContent: schedule.ids[spot.job] });
    byId("details").replaceChildren(name, schedule.describeJob(spot.job));
  }
}

// Selects the slice, and scrolls and pans until it is in view.
function goTo(spot) {
  if (!spot) return;
  select(spot);
  const rows = byId("rows");
  const top = gantt.rows.indexOf(spot.row) * gantt.rowHeight;
  rows.scrollTop = clamp(rows.scrollTop, top + gantt.rowHeight - rows.clientHeight, top);
  const [start, end, span] = [spot.lane.start[spot.slice], spot.lane.end[spot.slice], gantt.to - gantt.from];
  if (end <= gantt.from || start >= gantt.to) gantt.show((start + end - span) / 2, span);
}

const goToJob = (job) => goTo(schedule.firstSpotOf(job));

function search() {
  const query = byId("search").value.trim();
  const order = schedule.orders[byId("order").value];
  const { jobs, processors } = query ? schedule.search(query) : { jobs: [], processors: order };
  const shown = new Set([...processors, ...jobs.flatMap((job) => [schedule.a[job], schedule.b[job]])]);
  found = jobs;
  gantt.marked = jobs.length ? new Set(jobs) : null;
  gantt.showProcessors(order.filter((processor) => shown.has(processor)));
  const counts = Object.entries({ job: jobs, processor: processors }).map(
    ([noun, { length }]) => length && counted(length, noun),
  );
  byId("found").textContent = query && `Found ${counts.filter(Boolean).join(" and ") || "nothing"}`;
  if (jobs.length === 1) goToJob(jobs[0]);
  else select();
}

function zoom(factor) {
  const middleOf = ({ lane, slice }) => (lane.start[slice] + lane.end[slice]) / 2;
  // From the full view, zoom toward the start, where the short jobs crowd.
  gantt.zoom(factor, cursor ? middleOf(cursor) : gantt.from && (gantt.from + gantt.to) / 2);
}

function zoomToJob() {
  if (!cursor) return;
  const [start, end] = schedule.spanOf(cursor.job);
  gantt.show(start - (end - start) / 2, (end - start) * 2);
}

function step(across, down) {
  if (cursor && across) return goTo(schedule.spot(cursor.lane, cursor.row, cursor.position + across));
  const topRow = Math.ceil(byId("rows").scrollTop / gantt.rowHeight);
  const row = gantt.rows[cursor ? gantt.rows.indexOf(cursor.row) + down : topRow];
  const lane = [cursor?.lane, ...schedule.lanes].find((each) => each?.rows[row]?.length);
  if (lane) goTo(schedule.nearest(lane, row, cursor ? cursor.lane.start[cursor.slice] : gantt.from));
}

const pan = (share) => gantt.show(gantt.from + share * (gantt.to - gantt.from), gantt.to - gantt.from);
const showAll = () => gantt.show(0, schedule.end);

// The row under the pointer, and the slice within a few pixels of it.
function pointedAt(event) {
  const inPair = event.target.id === "pair";
  const y = event.offsetY + (inPair ? 0 : byId("rows").scrollTop);
  const row = (inPair ? gantt.pair : gantt.rows)[Math.floor(y / gantt.rowHeight)];
  if (row === undefined || event.offsetX < gantt.left) return { row };
  const lane = schedule.lanes.at(y % gantt.rowHeight < 11 ? 0 : -1);
  const spot = schedule.nearest(lane, row, gantt.timeAt(event.offsetX));
  return spot?.distance <= (3 * (gantt.to - gantt.from)) / gantt.width ? { spot } : {};
}

function listenToPointer(canvas) {
  let drag;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    drag = { x: event.clientX, moved: false };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (drag && (drag.moved || Math.abs(event.clientX - drag.x) > 3)) {
      pan((drag.x - event.clientX) / gantt.width);
      drag = { x: event.clientX, moved: true };
      return showTip();
    }
    const { spot, row } = pointedAt(event);
    canvas.style.cursor = spot ? "pointer" : "";
    showTip(spot ? schedule.describeSlice(spot) : schedule.rows[row]?.label, event);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (drag && !drag.moved) select(pointedAt(event).spot);
  });
  canvas.addEventListener("lostpointercapture", () => (drag = undefined));
  canvas.addEventListener("pointerleave", () => showTip());
  canvas.addEventListener("dblclick", zoomToJob);
  canvas.addEventListener("wheel", (event) => {
    const { deltaX, deltaY, offsetX } = event;
    const sideways = event.shiftKey ? deltaX || deltaY : Math.abs(deltaX) > Math.abs(deltaY) && deltaX;
    showTip();
    if (event.ctrlKey || event.metaKey) gantt.zoom(Math.exp(-clamp(deltaY, -40, 40) / 100), gantt.timeAt(offsetX));
    else if (sideways) pan(sideways / gantt.width);
    else return;
    event.preventDefault();
  }, { passive: false });
}

const KEYS = {
  "+": () => zoom(2),
  "=": () => zoom(2),
  "-": () => zoom(0.5),
  0: showAll,
  ArrowLeft: (event) => (event.shiftKey ? pan(-0.2) : step(-1, 0)),
  ArrowRight: (event) => (event.shiftKey ? pan(0.2) : step(1, 0)),
  ArrowUp: () => step(0, -1),
  ArrowDown: () => step(0, 1),
  Enter: zoomToJob,
  Escape: () => select(),
  "/": () => byId("search").focus(),
};
byId("rows").addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || !KEYS[event.key]) return;
  event.preventDefault();
  KEYS[event.key](event);
});
byId("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && found.length) goToJob(found[(found.indexOf(gantt.selected) + 1) % found.length]);
});
byId("search").addEventListener("input", search);
byId("order").addEventListener("change", search);
byId("zoom-in").addEventListener("click", () => zoom(2));
byId("zoom-out").addEventListener("click", () => zoom(0.5));
byId("fit").addEventListener("click", showAll);
byId("zoom-job").addEventListener("click", zoomToJob);
byId("rows").addEventListener("scroll", () => gantt.redraw());
listenToPointer(byId("bars"));
listenToPointer(byId("pair"));
for (const query of ["(prefers-color-scheme: dark)", "print"]) {
  matchMedia(query).addEventListener("change", () => gantt.draw());
}
new ResizeObserver(() => gantt.redraw()).observe(byId("rows"));
search();
