// Keeps the observer's page current, without losing the reader's place in it.

const POLL_MS = 1000;
const GIVE_UP_MS = 10_000;
let version = null;
let answeredAt = new Date();

/** Makes a node like another, in place, so that focus, scrolling and open lists stay. */
function patch(node, fresh) {
  if (node.nodeName !== fresh.nodeName) return node.replaceWith(fresh);
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.data !== fresh.data) node.data = fresh.data;
    return;
  }
  for (const name of new Set([...node.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === node.getAttribute(name)) continue;
    value === null ? node.removeAttribute(name) : node.setAttribute(name, value);
  }
  const [old, wanted] = [[...node.childNodes], [...fresh.childNodes]];
  wanted.forEach((child, index) => (old[index] ? patch(old[index], child) : node.append(child)));
  for (const child of old.slice(wanted.length)) child.remove();
}

async function update() {
  const answer = await fetch(location.pathname, {
    cache: "no-store",
    headers: version ? { "If-None-Match": version } : {},
    signal: AbortSignal.timeout(GIVE_UP_MS),
  });
  if (answer.status === 304) return;
  if (!answer.ok) throw new Error(answer.statusText);
  const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  if (fresh.body.dataset.shape !== document.body.dataset.shape) return location.reload();
  localizeTimes(fresh);
  for (const part of document.querySelectorAll("[data-live]")) patch(part, fresh.getElementById(part.id));
  document.title = fresh.title;
  const data = fresh.getElementById("data");
  if (data) await showRun(JSON.parse(data.textContent));
  version = answer.headers.get("ETag");
}

async function poll() {
  let lost = false;
  try {
    await update();
    answeredAt = new Date();
  } catch {
    [lost, version, document.title] = [true, null, "no answer · hushnet"];
  }
  const text = `The observer does not answer. This is how things stood at ${timeText(answeredAt.toISOString())}.`;
  if (lost === byId("offline").hidden) Object.assign(byId("offline"), { hidden: !lost, textContent: text });
  document.body.classList.toggle("stale", lost);
  setTimeout(poll, POLL_MS);
}

setTimeout(poll, POLL_MS);
