// Shows one terminal's section at a time, as the picker or the address's fragment says.
// terminals.py writes the links.

// For each section, the functions that draw its plots. They run when it is first shown.
const undrawn = new Map();

function drawLater(section, draw) {
  undrawn.set(section, [...(undrawn.get(section) ?? []), draw]);
}

function showSection(number) {
  const sections = [...document.querySelectorAll("section")];
  if (!sections[number]) return;
  sections.forEach((each, k) => (each.hidden = k !== number));
  for (const each of document.querySelectorAll(".explorer")) each.explorer?.play(false);
  for (const picker of document.querySelectorAll("nav select")) picker.value = number;
  undrawn.get(number)?.forEach((draw) => draw());
  undrawn.delete(number);
  return sections[number];
}

function followAddress() {
  const goal = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const section = showSection(+goal.terminal);
  if (!section) return;
  section.goal = goal;
  (document.querySelector("nav") ?? section).scrollIntoView();
  for (const each of section.querySelectorAll(".explorer")) each.explorer?.goTo(goal);
}

document.addEventListener("DOMContentLoaded", () => {
  followAddress();
  if (!document.querySelector("section")?.hidden) showSection(0);
  window.addEventListener("hashchange", followAddress);
  document.addEventListener("click", ({ target }) => {
    if (target.hash && target.hash === location.hash) followAddress();
  });
  document.querySelector("nav select")?.addEventListener("change", ({ target }) => {
    history.replaceState(null, "", `#terminal=${target.value}`);
    showSection(+target.value);
  });
});

// Bokeh takes every touch for its tools. A swipe up or down must scroll the page instead.
function freeTouch() {
  for (const { canvas_view } of Bokeh.index.roots) {
    canvas_view?.events_el.style.setProperty("touch-action", "pan-y pinch-zoom");
  }
}

// Bokeh would end a drag that the browser has turned into a scroll with a zoom. So it sees a
// finger's motion only once that is clearly sideways.
let finger = null;
window.addEventListener("pointerdown", (event) => (finger = event.pointerType === "touch" ? event : null), true);
window.addEventListener(
  "pointermove",
  (event) => {
    if (!finger || event.pointerType !== "touch") return;
    const [dx, dy] = [event.clientX - finger.clientX, event.clientY - finger.clientY].map(Math.abs);
    if (finger.isPrimary && dx > 20 && dx > 2 * dy) finger = null;
    else event.stopPropagation();
  },
  true,
);
