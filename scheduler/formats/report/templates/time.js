// Times on an axis. Labels are exact, because neighbouring ticks can be a second apart a year into a plan.

const DAY = 86400;

function formatTime(seconds) {
  const rounded = seconds < 1e9 ? Math.round(seconds * 1e6) / 1e6 : seconds;
  if (rounded > 0 && rounded < 1) return `${+(rounded * 1000).toFixed(3)} ms`;
  const parts = [
    [Math.floor(rounded / DAY), "d"],
    [Math.floor((rounded % DAY) / 3600), "h"],
    [Math.floor((rounded % 3600) / 60), "min"],
    [+(rounded % 60).toFixed(3), "s"],
  ];
  return parts.filter(([count]) => count).map(([count, unit]) => `${figure(count)} ${unit}`).join(" ") || "0";
}

// The least of 1, 2, 5, 10, 20 … that is at least this.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

function timeStep(least) {
  if (least <= 1) return roundStep(least);
  const steps = [2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY];
  return steps.find((step) => step >= least) ?? DAY * roundStep(least / DAY);
}

// Round times from `from` to `to`, as many as leave room for their labels in `width` pixels.
function timeTicks(from, to, width, labelOf = formatTime) {
  for (let room = 64; ; room *= 1.4) {
    const step = timeStep(((to - from) * room) / Math.max(width, 1));
    const first = Math.ceil(from / step);
    const times = Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
    const ticks = times.map((time) => ({ time, label: labelOf(time) }));
    if (ticks.length < 2 || ticks.every(({ label }) => label.length * 7 + 24 <= room)) return ticks;
  }
}
