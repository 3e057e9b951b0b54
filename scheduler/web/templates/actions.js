// Sends each form with `data-post` as JSON: its `data-body`, and the fields that are filled in.

let hiding;

function tell(text, isError) {
  Object.assign(byId("said"), { hidden: false, textContent: text, className: isError ? "failed" : "" });
  clearTimeout(hiding);
  hiding = setTimeout(() => (byId("said").hidden = true), isError ? 20000 : 5000);
}

function confirmed(question) {
  const dialog = Object.assign(byId("ask"), { returnValue: "no" });
  byId("question").textContent = question;
  dialog.showModal();
  return new Promise((done) => (dialog.onclose = () => done(dialog.returnValue === "yes")));
}

function bodyOf(form) {
  const valueOf = ({ type, checked, value }) => (type === "checkbox" ? checked : type === "number" ? +value : value);
  const filled = [...form.querySelectorAll("input")].filter(({ value }) => value !== "");
  const fields = Object.fromEntries(filled.map((input) => [input.name, valueOf(input)]));
  return JSON.stringify({ ...JSON.parse(form.dataset.body ?? "{}"), ...fields });
}

async function send(form) {
  const body = bodyOf(form);
  const question = form.dataset.ask ?? form.querySelector(":checked[data-ask]")?.dataset.ask;
  if (question && !(await confirmed(question))) return;
  const answer = await fetch(form.dataset.post, { method: "POST", headers: { "Content-Type": "application/json" }, body });
  const result = answer.status === 204 ? null : await answer.json();
  if (!answer.ok) return tell(result.detail, true);
  if (form.dataset.then === "reload") return location.reload();
  if (result?.warnings?.length) return tell(["It is stored, with a warning:", ...result.warnings].join("\n"), true);
  if (form.dataset.then === "job") {
    return location.assign(result.jobs.length === 1 ? `/job?${new URLSearchParams({ id: result.jobs[0] })}` : "/");
  }
  if ((result?.ids ?? result)?.length === 0) tell("Nothing was changed, as the job is no longer in that state.", true);
  else if (result?.state === "skipped") tell(`${result.name} ${result.error}`, true);
  else tell(form.dataset.said);
  form.reset();
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.post) return;
  event.preventDefault();
  if (form.hasAttribute("aria-busy")) return;
  form.setAttribute("aria-busy", "true");
  await send(form).catch(() => tell("The service did not answer, so this may not have been done.", true));
  form.removeAttribute("aria-busy");
  refresh();
});

// A link may bring the token after a #, which a browser sends to no server.
if (location.hash.startsWith("#token=")) {
  const token = decodeURIComponent(location.hash.slice("#token=".length));
  history.replaceState(null, "", location.pathname + location.search);
  if (byId("login")) {
    byId("login").elements.token.value = token;
    byId("login").requestSubmit();
  }
}
