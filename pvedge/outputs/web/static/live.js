
// Keeps the daemon's page up to date by fetching it again, and says so when that fails.
const REFRESH_MS = 2000;
const BACKGROUND_MS = 30000; // the title of a tab that is not in front still tells of a fault
const PATIENCE_MS = 8000;
const unreachable = document.getElementById("unreachable");
const shown = new Map();
let lastAnswer = new Date();
let timer;
let pressed = false;

function show(fresh) {
  const isNews = document.title !== fresh.title;
  document.title = fresh.title;
  if (fresh.querySelector("form:not([hidden])")) document.querySelector("form").hidden = false;
  for (const part of fresh.querySelectorAll("[data-live]")) {
    const old = document.getElementById(part.id);
    // Replacing a link under a finger would swallow the tap, and replacing text would drop a selection.
    const inUse = pressed || (!getSelection().isCollapsed && getSelection().containsNode(old, true));
    const markup = part.outerHTML;
    if ((inUse && !isNews) || shown.get(part.id) === markup) continue;
    shown.set(part.id, markup);
    const focused = old.contains(document.activeElement) && document.activeElement.getAttribute("href");
    old.replaceWith(part);
    [...part.querySelectorAll("a")].find((a) => a.getAttribute("href") === focused)?.focus({ preventScroll: true });
  }
  showReadout();
}

async function refresh() {
  const address = location.href;
  try {
    const options = { headers: { Accept: "text/html" }, cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) };
    const response = await fetch(address, options);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    // The login has ended, the link was withdrawn, or another page is now at this address.
    const parts = (page) => [...page.querySelectorAll("[data-live]")].map((part) => part.id).join();
    if (fresh.querySelector(".brand") && parts(fresh) !== parts(document)) return location.reload();
    if (!fresh.querySelector("[data-live]")) throw new Error("not our page; perhaps a proxy's error");
    if (address === location.href) show(fresh);
    lastAnswer = new Date();
    unreachable.hidden = true;
  } catch {
    document.title = `${unreachable.dataset.title} · pvedge`;
    unreachable.querySelector("span").textContent = lastAnswer.toLocaleString(LOCALE);
    unreachable.hidden = false;
  }
  refreshIn(document.hidden ? BACKGROUND_MS : REFRESH_MS);
}

function refreshIn(ms) {
  clearTimeout(timer);
  timer = setTimeout(refresh, ms);
}

document.querySelector("form")?.addEventListener("input", (event) => {
  const query = new URLSearchParams(new FormData(event.currentTarget));
  history.replaceState(null, "", `?${query}`);
  refreshIn(200);
});
for (const name of ["pointerdown", "pointerup", "pointercancel", "contextmenu"]) {
  addEventListener(name, () => { pressed = name === "pointerdown"; });
}
document.addEventListener("visibilitychange", () => refreshIn(0));
refreshIn(REFRESH_MS);
