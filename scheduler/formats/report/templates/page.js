// What both charts use of the page.

const byId = (id) => document.getElementById(id);
const dataOf = (id) => JSON.parse(byId(id).textContent);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const figure = new Intl.NumberFormat("en", { maximumFractionDigits: 6 }).format;
const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;

// The first index in [0, length) that passes the test, given that all later ones do; else length.
function bisect(length, passes) {
  let low = 0;
  for (let high = length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

// Shows the text beside the pointer, or hides the tip if there is none.
function showTip(text, event) {
  const tip = byId("tip");
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  tip.style.left = "0";
  const { width, height } = tip.getBoundingClientRect();
  const below = event.clientY + 18;
  tip.style.left = `${clamp(event.clientX + 12, 4, document.documentElement.clientWidth - width - 4)}px`;
  tip.style.top = `${below + height < innerHeight ? below : event.clientY - height - 10}px`;
}
