// Shows the values under the pointer, read back from the chart's own paths. The pages work without this script.
"use strict";

const LOCALE = document.documentElement.lang.replace(/^en$/, "en-GB"); // the day first, as on the page
const parsed = new WeakMap();
let lastPointer;

// The points of a path that charts.py wrote, as one list of [x, y] for each unbroken stretch.
function stretches(path) {
  if (!parsed.has(path)) {
    parsed.set(path, path.getAttribute("d").split("M").slice(1).map((text) => {
      const numbers = text.split("V")[0].match(/-?\d+/g).map(Number);
      const points = [numbers.slice(0, 2)];
      for (let i = 2; i < numbers.length; i += 2) {
        const [x, y] = points.at(-1);
        points.push([x + numbers[i], y + numbers[i + 1]]);
      }
      return points;
    }));
  }
  return parsed.get(path);
}

function pointNear(path, x, reach) {
  let best = null;
  for (const points of stretches(path)) {
    points.forEach((point, i) => {
      const next = points[i + 1];
      const onFlat = next && next[1] === point[1] && point[0] <= x && x <= next[0];
      const spanned = points[0][0] <= x && x <= points.at(-1)[0];
      const distance = onFlat ? 0 : Math.abs(point[0] - x);
      if ((spanned || distance <= reach) && (!best || distance < best.distance)) {
        best = { distance, x: onFlat ? x : point[0], y: point[1] };
      }
    });
  }
  return best;
}

// The axis holds local time as if it were UTC.
function timeText(seconds, step, span, unit) {
  const date = unit === "month" ? { month: "long", year: "numeric" } : { weekday: "short", day: "numeric", month: "short" };
  const clock = step >= 43200 ? {} : { hour: "2-digit", minute: "2-digit", second: span < 1800 ? "2-digit" : undefined };
  return new Date(seconds * 1000).toLocaleString(LOCALE, { timeZone: "UTC", ...date, ...clock });
}

const numbersOf = (text) => text.split(" ").map(Number);

function showReadout(event = lastPointer) {
  lastPointer = event;
  document.querySelectorAll(".readout, .cursor").forEach((old) => old.remove());
  const plot = event && document.elementFromPoint(event.clientX, event.clientY)?.closest(".chart:not(.spark) .plot");
  if (!plot) return;
  const [left, right, step] = numbersOf(plot.dataset.x);
  const [bottom, top] = numbersOf(plot.dataset.y);
  const box = plot.getBoundingClientRect();
  const { width, height } = plot.querySelector(".data").viewBox.baseVal;
  const x = (event.clientX - box.left) / box.width * width;
  const decimals = Math.max(0, 2 - Math.floor(Math.log10(top - bottom)));
  const found = [...plot.querySelectorAll(".line, .bars")].reverse()
    .map((path) => [path.dataset.label, pointNear(path, x, Math.max(1, 6 * width / box.width))])
    .filter(([, point]) => point);
  if (!found.length) return;

  const at = left + found[0][1].x * step;
  const values = found.map(([, point]) => top - point.y / height * (top - bottom));
  const below = (i) => (i && plot.closest(".stacked") ? values[i - 1] : 0);
  const format = new Intl.NumberFormat(LOCALE, { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  const lines = found.map(([label], i) => `${label}: ${format.format(values[i] - below(i))} ${plot.dataset.unit}`);
  const readout = Object.assign(document.createElement("div"), { className: "readout" });
  readout.textContent = ["time" in plot.dataset ? timeText(at, step, right - left, plot.dataset.time) : at.toPrecision(4), ...lines].join("\n");
  const figure = plot.closest("figure");
  const frame = figure.appendChild(readout).offsetParent.getBoundingClientRect();
  const pointer = event.clientX - frame.left;
  readout.style.top = `${box.top - frame.top}px`;
  readout.style.left = `${pointer > frame.width / 2 ? pointer - readout.offsetWidth - 12 : pointer + 12}px`;

  const cursor = plot.appendChild(document.createElementNS(plot.namespaceURI, "line"));
  const share = `${100 * (at - left) / (right - left)}%`;
  for (const [name, value] of Object.entries({ class: "cursor", x1: share, x2: share, y2: "100%" })) {
    cursor.setAttribute(name, value);
  }
}

function centre(pane, share) {
  pane.scrollLeft = share * pane.scrollWidth - pane.clientWidth / 2;
}

// A click on a day's bar brings that day into the scrolling chart of the same string.
function showDay(event) {
  const plot = event.target.closest(".plot");
  const pane = plot?.closest(".inside")?.querySelector(".pane[tabindex]");
  if (!pane || pane.contains(plot) || event.target.closest("a")) return;
  const box = plot.getBoundingClientRect();
  const [left, right] = numbersOf(plot.dataset.x);
  const [first, last] = numbersOf(pane.firstElementChild.dataset.x);
  centre(pane, (left + (event.clientX - box.left) / box.width * (right - left) - first) / (last - first));
  pane.scrollIntoView({ block: "nearest" });
}

// A scrolling chart opens on its worst fault, which is drawn last.
function showWorst(within) {
  for (const pane of within.querySelectorAll(".pane[tabindex]")) {
    const worst = [...pane.querySelectorAll(".mark.fault rect")].at(-1);
    centre(pane, worst ? parseFloat(worst.getAttribute("x")) / 100 : 1);
  }
}

// A click on the year's picture opens that day.
function openDay(event) {
  const picture = event.target.closest(".picture");
  if (!picture) return;
  const box = picture.getBoundingClientRect();
  const [left, right] = numbersOf(picture.dataset.x);
  const time = Math.min(left + (event.clientX - box.left) / box.width * (right - left), right - 1);
  location.href = picture.dataset.link + new Date(time * 1000).toISOString().slice(0, 10);
}

function openTarget() {
  const target = document.getElementById(location.hash.slice(1));
  for (let part = target; part; part = part.parentElement) {
    if (part.localName === "details") part.open = true;
  }
  target?.scrollIntoView();
}

addEventListener("pointermove", showReadout);
addEventListener("pointerdown", showReadout);
addEventListener("click", showDay);
addEventListener("click", openDay);
for (const button of document.querySelectorAll("[data-print]")) Object.assign(button, { hidden: false, onclick: () => print() });
// Follow such a link once the daemon answers again after its restart.
for (const link of document.querySelectorAll("a[data-follow]")) {
  const isBack = (response) => response.status !== 502 && link.click();
  setInterval(() => fetch(link.href, { headers: { Accept: "text/html" } }).then(isBack, () => {}), 3000);
}
for (const link of document.querySelectorAll("a[data-whole]")) link.textContent = link.href;
addEventListener("toggle", (event) => showWorst(event.target), true);
// Open folded sections for printing, since some browsers cannot do that by CSS.
addEventListener("beforeprint", () => document.querySelectorAll("details:not(.inside .numbers)").forEach((it) => { it.open = true; }));
addEventListener("hashchange", openTarget);
openTarget();
showWorst(document);
