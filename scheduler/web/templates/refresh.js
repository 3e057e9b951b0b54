// Keeps the view fresh: asks for it again, and changes only what differs, so that focus and typed text stay.

const POLL_MS = 2000;
const PATIENCE_MS = 15000;
let answeredAt = new Date();
let asked = 0; // Counts the requests, since an earlier one may be answered later.

// The key of a row or a form names its job, so that a button never comes to stand for another.
const keyOf = (node) => `${node.nodeName} ${node.id ?? ""} ${node.dataset?.key ?? ""}`;

function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.replaceData(...difference(old.data, fresh.data));
    return;
  }
  if (old.id === "timeline" || old.isEqualNode(fresh) || old.hasAttribute("aria-busy")) return;
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const wasAtEnd = "follows" in old.dataset && old.scrollTop + old.clientHeight >= old.scrollHeight - 4;
  morphChildren(old, fresh);
  if (wasAtEnd) old.scrollTop = old.scrollHeight;
}

// Text that only grows keeps its selection.
const difference = (old, fresh) =>
  fresh.startsWith(old) ? [old.length, 0, fresh.slice(old.length)] : [0, old.length, fresh];

function morphChildren(old, fresh) {
  // White space goes by the element that follows it, so that a new row does not make all the others move.
  const placeOf = (node) => (node.tagName ? keyOf(node) : `before ${node.nextSibling ? keyOf(node.nextSibling) : ""}`);
  const spare = new Map();
  for (const node of old.childNodes) spare.get(placeOf(node))?.push(node) ?? spare.set(placeOf(node), [node]);
  const pairs = [...fresh.childNodes].map((node) => [spare.get(placeOf(node))?.shift(), node]);
  for (const node of [...spare.values()].flat()) node.remove();
  let next = old.firstChild;
  for (const [kept, node] of pairs) {
    if (kept === next) next = next.nextSibling;
    else old.insertBefore(kept ?? node, next);
    if (kept) morph(kept, node);
  }
}

async function refresh() {
  if (!("live" in byId("view").dataset)) return;
  const number = ++asked;
  let fresh;
  try {
    const options = { headers: { "X-Bisched-Poll": "1" }, signal: AbortSignal.timeout(PATIENCE_MS) };
    const answer = await fetch(location.href, options);
    fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    if (number !== asked) return;
    if (fresh.getElementById("login")) return location.reload();
    if (!fresh.getElementById("view") || (!answer.ok && !byId("problem"))) throw new Error();
  } catch {
    const cause = fresh?.getElementById("problem")?.textContent ?? "The service does not answer";
    const text = `${cause}. This is how things stood at ${answeredAt.toLocaleTimeString()}.`;
    if (number === asked && byId("gone").textContent !== text) Object.assign(byId("gone"), { hidden: false, textContent: text });
    return;
  }
  if (byId("problem") && !fresh.getElementById("problem")) return location.reload();
  answeredAt = new Date();
  Object.assign(byId("gone"), { hidden: true, textContent: "" });
  const focused = document.activeElement;
  morph(byId("view"), fresh.getElementById("view"));
  if (focused !== document.activeElement) (focused.isConnected ? focused : byId("view")).focus({ preventScroll: true });
  document.dispatchEvent(new Event("refreshed"));
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, POLL_MS);
}

setTimeout(poll, POLL_MS);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
for (const log of document.querySelectorAll("[data-follows]")) log.scrollTop = log.scrollHeight;
